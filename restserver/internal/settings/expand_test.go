package settings

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// withValue sets the backup directory, which may be any text.
func withValue(written string) sources {
	return sources{
		env:    map[string]string{"SET": "s", "EMPTY": "", "BOTH": "environment", "SAME": "same", "low": "l"},
		dotenv: "FILE=f\nBOTH=file\nSAME=${SAME:-x}\na-b=dash\nDOUBTFUL=a$$b\nCACHER_BACKUP_DIR=" + written,
	}
}

func TestDotenvReadsDefaultsWithTheEnvironmentInView(t *testing.T) {
	for written, want := range map[string]string{
		"${T:-dev}": "dev", "${SET:-dev}": "s", "${FILE:-dev}": "f", "${EMPTY:-dev}": "dev", "${T:-}": "", `"${T:-a b}/c"`: "a b/c", "'${T:-dev}'": "${T:-dev}",
		"${T-dev}": "dev", "a${EMPTY-dev}": "a", "${T:=dev}/$T": "dev/dev", "${SET:=dev}": "s",
		"${SET:+on}": "on", "a${T:+on}": "a", "a${EMPTY:+on}": "a", "${EMPTY+on}": "on", "${SET:?why}": "s", "a${EMPTY?why}": "a",
		"${T:-${U:-$SET}}/${T:-b}": "s/b", "${SET:-$UNSET}": "s", "${T:-{a}}": "{a}", "${T:-http://h:1/a?b=c-d}": "http://h:1/a?b=c-d",
		"$SET/${SET}/${low}/$SAME": "s/s/l/same", `${T:-C:\data}`: `C:\data`, `"a\$SET\\\""`: `a$SET\"`, `"C:\data"`: `C:\data`, "cost$": "cost$",
	} {
		plan := withValue(written).must(t)
		assert.Equal(t, want, plan.Options.Backups.Dir, written)
		assert.Empty(t, plan.Warnings, written)
	}
}

func TestDotenvKeepsItsOwnReadingAndWarnsWhereComposeDiffers(t *testing.T) {
	for _, c := range []struct{ written, want, says string }{
		{"a$$b$$c", "a$$b$$c", `has "$$"`}, {"a$$FILE", "a$f", `has "$$"`}, {"$DOUBTFUL", "a$$b", `has "$$"`},
		{"pa$word", "pa$word", "lower-case word"}, {"$low", "$low", "lower-case word"}, {"$FILEdir", "fdir", "first lower-case letter"},
		{"$BOTH", "file", "takes BOTH from this file"}, {"${BOTH:-x}", "file", "takes BOTH from this file"},
		{"${T:-dev", "${T:-dev", "not closed"}, {"${a-b}", "dash", "see a default"},
		{`"a\!"`, "a!", "backslash"}, {`a\$SET`, "a$SET", "backslash"}, {`"C:\new"`, `C:\new`, "backslash"}, {`"C:\data\"`, `C:\data\`, "backslash"},
		{`'it\'s'`, `it\'s`, "backslash"},
	} {
		plan := withValue(c.written).must(t)
		assert.Equal(t, c.want, plan.Options.Backups.Dir, c.written)
		require.Len(t, plan.Warnings, 1, c.written)
		assert.Regexp(t, "^CACHER_BACKUP_DIR in .env, line 6 ", plan.Warnings[0])
		assert.Contains(t, plan.Warnings[0], c.says)
		assert.NotContains(t, plan.Warnings[0], c.written)
	}
}

func TestAReferenceThatCannotBeReadIsRefusedWithItsCause(t *testing.T) {
	for written, says := range map[string]string{
		"$UNSET": "names no earlier variable", "$EMPTY": "has a value in the environment", "${T:-$UNSET}": "names no earlier variable",
		"${T:?ask Ann}": "needs T, which has no value: ask Ann", "${EMPTY:?}": "needs EMPTY", "$(cat f)": "starts a command",
		"${SET/a/b}": "not supported", "${SET:0:1}": "not supported", "${T:-${SET}": "do not close", `${T:-"dev"}`: "quotes inside",
		"a$$SET": "does not escape", "$${T:-dev}": "does not escape",
	} {
		_, err := withValue(written).load(t)
		assert.ErrorContains(t, err, ".env, line 6: CACHER_BACKUP_DIR ", written)
		assert.ErrorContains(t, err, says, written)
	}
}
