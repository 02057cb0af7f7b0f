package settings

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/policies"
	"github.com/cacherkit/cacherkit/restserver"
)

func TestOtherProgramsLinesInDotenvAreIgnored(t *testing.T) {
	for _, foreign := range []string{
		"my-app.key=1", "PASSTHRU", "export PASSTHRU", "CACHER_TOKEN", `OTHER="C:\tools\"`, `OTHER='C:\tools\'`, `OTHER="open`, `OTHER="a"b`, "[section]",
		"OTHER=$UNSET", "OTHER=$(date)", "OTHER=“x”", "source other.env", "# CACHER_TOKEN is below", "PEM=\"a\nb\"", "J='{\n\"a\": 1\n}'",
	} {
		plan := sources{dotenv: foreign + "\nCACHER_TOKEN=\"t\"\nEVIC_POLICY='lru'\n"}.must(t)
		assert.Equal(t, []string{"t", "LRU", "10000"}, []string{plan.Options.Token, plan.Options.Default.Strategy.String(), fmt.Sprint(plan.Options.Default.Slots)}, foreign)
		assert.Empty(t, plan.Warnings, foreign)
	}
}

func TestDotenvValuesAreWhatWasMeant(t *testing.T) {
	for written, want := range map[string]string{
		`"C:\data\backups"`: `C:\data\backups`, `"D:\new\run"`: `D:\new\run`, `"C:\data\" # note`: `C:\data\`, `C:\new`: `C:\new`, `'C:\new\'`: `C:\new\`,
		`"C:\\data\\new"`: `C:\data\new`, `"C:\\data\\"`: `C:\data\`, `"\\server\share"`: `\\server\share`, `"..\new"`: `..\new`, `"C:\_tmp"`: `C:\_tmp`,
		`"D:\${base}\données"`: `D:\/b\données`, `${base}/x`: "/b/x", `$base/x`: "/b/x", `"$Mixed/x"`: "/m/x", `$UPdir`: "/udir",
		`'${base}'`: "${base}", `a\$UP`: "a$UP", `"a\$UP\"b\!"`: `a$UP"b!`, `pa$word`: "pa$word", `cost$`: "cost$", `a#b # c`: "a#b", `"it's"`: "it's",
	} {
		o := sources{dotenv: "base=/b\nMixed=/m\nUP=/u\nCACHER_BACKUP_DIR=" + written + "\nOTHER=\"x\"\n"}.must(t).Options
		assert.Equal(t, want, o.Backups.Dir, written)
	}
	for dotenv, want := range map[string]string{
		"CACHER_TOKEN=${unset}": `has a "$"`, "CACHER_TOKEN=$(cat f)": `has a "$"`,
		"A=$UNSET\nCACHER_TOKEN=$A": `line 2: A has a "$"`, "set CACHER_TOKEN=t": "want NAME=value", "$env:CACHER_TOKEN='t'": "want NAME=value",
		"A=1\nC\x00A\x00": "line 2: it seems to be in UTF-16", `APP="shop"CACHER_TOKEN=t`: "quotes of APP", `export A="a" CACHER_TOKEN="t"`: "quotes of A",
		`[ -z "$CI" ] && export CACHER_TOKEN=t`: "want NAME=value", "CACHER TOKEN=t": "want NAME=value",
	} {
		_, err := sources{dotenv: dotenv}.load(t)
		assert.ErrorContains(t, err, want, dotenv)
	}
}

func TestATokenInDotenvKeepsItsSymbolsAndIsNeverDroppedInSilence(t *testing.T) {
	for written, want := range map[string]string{
		"ab$(cd9": "ab$(cd9", "ab${cd9": "ab${cd9", "pa$user": "pa$user", `pa\$X\y`: `pa$X\y`, `"q:\$x"`: "q:$x", "\u00a0'a'\u00a0# note": "a",
	} {
		assert.Equal(t, want, sources{dotenv: "user=bob\nCACHER_TOKEN=" + written}.must(t).Options.Token, written)
	}
	assert.Equal(t, "t", sources{dotenv: "cacher-token=t"}.must(t).Options.Token)
	assert.Equal(t, "12e5", sources{config: `{"token": 12e5}`}.must(t).Options.Token)
	for _, swallowed := range []string{"APP=shopCACHER_TOKEN=t", "A=\"open\nCACHER_TOKEN=t\nB=\"#fff\""} {
		assert.Len(t, sources{dotenv: swallowed}.must(t).Warnings, 1, swallowed)
	}
}

func TestAnUnknownVariableOfOursGetsAWarningWithTheNearestName(t *testing.T) {
	plan := sources{dotenv: "CACHER_BACKUPS_DIR=x\nCACHER_URL=x\ncacher_slots=5", env: map[string]string{
		"CACHER_TOKN": "secret", "cacher_token": "secret", "CACHER_TTL": "5", "CACHER_NAMESPACE": "x", "CACHERS": "x",
		"CACHER_SERVICE_HOST": "x", "CACHER_SERVICE_PORT_HTTP": "1", "CACHER_PORT": "tcp://10.0.0.1:80", "CACHER_PORT_80_TCP_ADDR": "x", "CACHER_REDIS_PORT": "tcp://x",
	}}.must(t)
	assert.Equal(t, []string{
		"CACHER_TOKN in the environment is no setting, and is ignored; the nearest is CACHER_TOKEN",
		"cacher_token in the environment is no setting, and is ignored; the nearest is CACHER_TOKEN",
		"CACHER_BACKUPS_DIR in .env, line 1 is no setting, and is ignored; the nearest is CACHER_BACKUP_DIR",
	}, plan.Warnings)
	assert.Len(t, sources{env: map[string]string{"CACHER_PORT": "9000"}}.must(t).Warnings, 1)
}

func TestANearMissOfAVariableWithoutOurPrefixGetsAWarningToo(t *testing.T) {
	for name, meant := range map[string]string{
		"EVICTION_POLICY": "EVIC_POLICY", "EVICT_POLICY": "EVIC_POLICY", "MEM_TTL": "MEMORY_TTL", "MEMORY_SLOT": "MEMORY_SLOTS",
		"MEMROY_SLOTS": "MEMORY_SLOTS", "CACHERD_TOKEN": "CACHER_TOKEN",
	} {
		plan := sources{env: map[string]string{name: "1"}, dotenv: name + "=1"}.must(t)
		ignored := " is no setting, and is ignored; the nearest is " + meant
		assert.Equal(t, []string{name + " in the environment" + ignored, name + " in .env, line 1" + ignored}, plan.Warnings)
	}
	assert.Empty(t, sources{dotenv: "CACHE_STORE=file\nMEMORY_LIMIT=1G\nMEMORY_TOTAL=1\nRESTART_POLICY=no\nTTL=5"}.must(t).Warnings)
}

func TestATildeStandsForTheHomeDirectoryInEverySource(t *testing.T) {
	home := map[string]string{"HOME": t.TempDir()}
	require.NoError(t, os.WriteFile(filepath.Join(home["HOME"], "token"), []byte("t"), 0o600))
	plan := sources{env: home, args: "--token-file=~/token", dotenv: "CACHER_DATA_DIR=~/data", config: `{"backupDir": "~"}`}.must(t)
	o := plan.Options
	assert.Equal(t, []string{"t", filepath.Join(home["HOME"], "data"), home["HOME"]}, []string{o.Token, o.DataDir, o.Backups.Dir})
	assert.Empty(t, plan.Warnings)

	plan = sources{env: home, args: "--data-dir ~ada/data --token ~/x"}.must(t)
	assert.Equal(t, []string{"~ada/data", "~/x"}, []string{plan.Options.DataDir, plan.Options.Token})
	assert.Equal(t, []string{"--data-dir: only ~/ stands for a home directory, so ~ada/data is in the working directory"}, plan.Warnings)
	_, err := sources{args: "--data-dir ~/data"}.load(t)
	assert.ErrorContains(t, err, "HOME is not set")
}

func TestADirectoryThatIsNamedWithATildeKeepsItsData(t *testing.T) {
	t.Chdir(t.TempDir())
	require.NoError(t, os.MkdirAll("~/data", 0o700))
	plan, err := Load(Input{Args: []string{"--data-dir=~/data"}, Getenv: func(name string) string { return map[string]string{"HOME": "/home"}[name] }})
	require.NoError(t, err)
	assert.Equal(t, "~/data", plan.Options.DataDir)
	require.Len(t, plan.Warnings, 1)
	assert.Contains(t, plan.Warnings[0], "move it there")
}

func TestTheDefaultNamespacesVariablesHaveOurPrefixToo(t *testing.T) {
	ns := sources{env: map[string]string{"CACHER_SLOTS": "1", "MEMORY_SLOTS": "2", "CACHER_TTL": "3"}, dotenv: "CACHER_POLICY=lru\nMEMORY_TTL=4"}.must(t).Options.Default
	assert.Equal(t, restserver.Namespace{Slots: 2, TTL: 3 * time.Second, Strategy: policies.LRU, MaxBytes: 1 << 30, Store: "memory", Shards: 1}, ns)
}

func fileOf(t *testing.T, text string) string {
	path := filepath.Join(t.TempDir(), "file")
	require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func TestSecretsComeFromFiles(t *testing.T) {
	for _, form := range asSaved(t, "dGVzdA==\n") {
		file := fileOf(t, form)
		o := sources{
			args: "--addr :80", env: map[string]string{"CACHER_TOKEN_FILE": file, "CACHER_STORE_FILE": fileOf(t, "redis://:p@a\n")}, dotenv: "CACHER_TOKEN=weaker",
			config: fmt.Sprintf(`{"hooks": {"h": {"secretFile": %q, "previousSecretFile": %[1]q}}, "nodes": [{"name": "n", "storeFile": %q}]}`, file, fileOf(t, "redis://b")),
		}.must(t).Options
		assert.Equal(t, []string{"dGVzdA==", "dGVzdA==", "dGVzdA==", "redis://:p@a", "redis://b"},
			[]string{o.Token, o.Hooks["h"].Secret, o.Hooks["h"].PreviousSecret, o.Default.Store, o.Namespaces["n"].Store})
	}
	both := sources{env: map[string]string{"CACHER_TOKEN": "t", "CACHER_TOKEN_FILE": "absent"}}.must(t)
	assert.Equal(t, "t", both.Options.Token)
	assert.Len(t, both.Warnings, 1)

	for want, s := range map[string]sources{
		"--token-file: open absent": {args: "--token-file absent"}, "is empty": {args: "--token-file " + fileOf(t, "\n")},
		"more than one line": {args: "--token-file " + fileOf(t, "a\nb")}, "--token-file: a token is printable": {args: "--token-file " + fileOf(t, "a b")},
		"--store-file: want memory": {args: "--store-file " + fileOf(t, "a")},
		"not both":                  {config: `{"hooks": {"h": {"secret": "a", "secretFile": "b"}}}`},
	} {
		_, err := s.load(t)
		assert.ErrorContains(t, err, want)
	}
}

func TestConfigAsPeopleWriteIt(t *testing.T) {
	const config = `// The cache's "settings".
{"host": "http://cache.example", "port": 8080.0, "mono": true, # one process
 "token": "a//b,}#/*", /* not
 a token */ "enable": ["keys", /* for now */ ],
 "nodes": [{"name": "users", "maxSize": 1500.0, "maxBytes": 1e6,},],
} // end
`
	for _, form := range asSaved(t, config) {
		plan := sources{config: form}.must(t)
		assert.Equal(t, []Listener{{Addr: "127.0.0.1:8080"}}, plan.Listeners)
		assert.Equal(t, []string{"a//b,}#/*", "keys"}, append([]string{plan.Options.Token}, plan.Options.Enable...))
		assert.Equal(t, restserver.Namespace{Slots: 1500, MaxBytes: 1e6, Strategy: policies.LRU, Store: "memory"}, plan.Options.Namespaces["users"])
	}
	for config, want := range map[string]string{`{"slots": 1.5}`: "whole number", "/*\n*/{\"enable\": [,]}": "line 2", `{} /* open`: "invalid JSON"} {
		_, err := sources{config: config}.load(t)
		assert.ErrorContains(t, err, want)
	}
}
