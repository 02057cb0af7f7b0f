package wire

import (
	"encoding/json"
	"fmt"
	"net/url"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/cacherkit/cacherkit/internal/store"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var limits = ArgOptions{Keys: 8, Depth: 4}

func TestParseArgs(t *testing.T) {
	for _, c := range []struct{ query, body, contentType, want string }{
		{"b=1&a&&b=2&c==", "", "", "b=2 a= c=="},
		{"a=x+y%2B&50%=100%&s=a;b", "", "", "a=x y+ 50%=100% s=a;b"},
		{"a=caf%C3%A9+100%", "", "", "a=café 100%"},
		{"a=1&b=1", "c=2&a=2\r\n", Form, "a=2 b=1 c=2"},
		{"a=1", `{"z":[1, 2],"a":"x","z":1e400}`, "application/json; charset=utf-8", `a="x" z=1e400`},
		{"", "\ufeff \n{\"a\":\"[[[[[\\\"\"}", Form, `a="[[[[[\""`},
		{"", "\xff\xfe{\x00\"\x00\xe9\x00\"\x00:\x001\x00}\x00", store.JSON, "é=1"},
		{"a", " \r\n", store.JSON, "a="},
		{"", "// comment\n{\"a\": 1}", Form, "the body is neither a JSON object nor a form: a key has a raw line break"},
		{"", "[1]", "", "the JSON must be an object"},
		{"", "{a:1}", Form, "invalid JSON: line 1: invalid character 'a' looking for beginning of object key string; it has no double quotes, which the shell's quoting may have removed"},
		{"", "{}{}", store.JSON, "invalid JSON: line 1: invalid character '{' after top-level value"},
		{"", "{\n\"a\":\"\xe9\"}", store.JSON, "the body: line 2 is not UTF-8: save the text as UTF-8"},
		{"", "\xff\xfe{\x00}", store.JSON, "the body: the text looks like UTF-16LE (Ignore BOM), but it is cut short or damaged"},
	} {
		args, err := ParseArgs(c.query, []byte(c.body), c.contentType, limits)
		var got []string
		for _, a := range args {
			got = append(got, fmt.Sprintf("%s=%s", a.Key, a.Data))
		}
		if err != nil {
			got = append(got, err.Error())
		}
		assert.Equal(t, c.want, strings.Join(got, " "))
	}
}

func FuzzParseArgs(f *testing.F) {
	f.Add("a=1&b&a=%2", []byte(`{"a":[{"x":"\n"}],"c":null}`), true)
	f.Add("", []byte("\xff\xfea\x00=\x001\x00"), false)
	f.Fuzz(func(t *testing.T, query string, body []byte, isJSON bool) {
		args, err := ParseArgs(query, body, map[bool]string{true: store.JSON, false: Form}[isJSON], limits)
		if err != nil {
			require.Nil(t, args)
			return
		}
		require.LessOrEqual(t, len(args), limits.Keys)
		byKey := map[string]string{}
		for _, a := range args {
			require.NotContains(t, byKey, a.Key)
			byKey[a.Key] = string(a.Data)
			v, err := Embed(a.Data, a.ContentType)
			require.Equal(t, utf8.Valid(a.Data), err == nil)
			if err != nil {
				continue
			}
			line := v.Append(nil)
			require.True(t, json.Valid(line) && !strings.ContainsAny(string(line), "\r\n"), "%q", line)
			require.Equal(t, a.ContentType == store.Text, v.isText)
			if v.isText {
				require.Equal(t, string(a.Data), Arg{Data: line, ContentType: store.JSON}.Text())
			}
		}
		// Where net/url takes a query, it must mean the same.
		if want, err := url.ParseQuery(query); err == nil && len(body) == 0 {
			require.Len(t, byKey, len(want))
			for key, values := range want {
				require.Equal(t, values[len(values)-1], byKey[key])
			}
		}
	})
}
