package main

import (
	"io"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/cacherkit/cacherkit/clocktest"
	"github.com/cacherkit/cacherkit/restserver"
	"github.com/cacherkit/cacherkit/restserver/client"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// start returns a func that runs piped input, or a command if it is given one.
func start(t *testing.T) (*clocktest.Clock, func(input string, command ...string) (string, error)) {
	return startWith(t, restserver.Options{InitialNamespace: "users", Namespaces: map[string]restserver.Namespace{"users": {Slots: 9}}})
}

func startWith(t *testing.T, opts restserver.Options) (*clocktest.Clock, func(input string, command ...string) (string, error)) {
	clk := clocktest.New()
	opts.Clock = clk
	cache, err := restserver.New(opts)
	require.NoError(t, err)
	server := httptest.NewServer(cache)
	t.Cleanup(func() { _ = cache.Close(); server.Close() })
	return clk, func(input string, command ...string) (string, error) {
		var out strings.Builder
		err := run(t.Context(), flags{URL: server.URL, Command: command}, strings.NewReader(input), &out, io.Discard)
		return out.String(), err
	}
}

func TestValuesMayHoldSpacesAndQuotes(t *testing.T) {
	_, ctl := start(t)
	for typed, want := range map[string]string{
		`two  spaces`: "two  spaces", `10`: "10", `10 apples`: "apples", `"10 apples"`: "10 apples", `5m 'a "b"'`: `a "b"`, `it's "so"`: `it's "so"`,
		`{"a": [1, 2]}`: `{"a": [1, 2]}`, `"line\n\x1b"`: "line\n\x1b", `""`: "", `"open`: `"open`, `"\xff"`: "\xff",
	} {
		out, err := ctl("set 'a key' " + typed + "\nget \"a key\"")
		require.NoError(t, err)
		assert.Equal(t, want+"\n", out, typed)
	}
}

func TestScript(t *testing.T) {
	clk, ctl := start(t)
	out, err := ctl("\ufeffns\r\n# comment\r\n\r\nadd a 10 one\rset a two\r\nset b 10 x\r\ntouch b 0\r\ninfo\r\nget a\r\nuse\r\nuse default\r\nns\r\n\\q\r\nnonsense\r\n")
	require.NoError(t, err)
	assert.Equal(t, "users\nsize      2\ncapacity  9\nexpiring  1\ntwo\ndefault users\ndefault\n", out)

	clk.Advance(10 * time.Second)
	_, err = ctl("", "get", "a")
	require.ErrorIs(t, err, client.ErrNotFound, "set kept the deadline")
	out, err = ctl("", "pop", "b")
	require.NoError(t, err)
	assert.Equal(t, "x\n", out)
}

func TestScriptStopsAtItsFirstFailure(t *testing.T) {
	_, ctl := start(t)
	for line, want := range map[string]string{
		"add a 2": `key "a" already exists`, "remove b": "absent", "get": "usage: get KEY", "use x": "want default, users",
		"set a -5 x": "negative", "touch a soon": "EXPIRE", "frob": "unknown command", "set a \xe9": "not UTF-8",
	} {
		out, err := ctl("flush\nadd a 1\n" + line + "\nget a")
		require.ErrorContains(t, err, "line 3")
		require.ErrorContains(t, err, want)
		assert.Empty(t, out)
	}
}

func TestTerminalOutputIsEscapedAndIndented(t *testing.T) {
	var out strings.Builder
	s := &session{out: &out, terminal: true}
	s.printValue(client.Object{Data: []byte("é\x1b[2J\r\n\xff\u202e\u009b")})
	s.printValue(client.Object{Data: []byte("{\"a\":\"\u009b\"}"), ContentType: "application/json"})
	s.printEvent(client.Event{Type: client.Timeout, Key: "k\t", Data: []byte("v\n")})
	assert.Equal(t, `é\x1b[2J\r\n\xff\u202e\u009b`+"\n{\n  \"a\": \"\\u009b\"\n}\ntimeout\tk\\t\tv\\n\n", out.String())
}

func TestCompletion(t *testing.T) {
	s := &session{namespaces: []string{"carts", "cars", "users"}}
	for typed, want := range map[string]string{"ge": "get ", "use c": "use car", "use cart": "use carts ", "get u": "get u", "zz": "zz"} {
		got, _ := s.complete(typed)
		assert.Equal(t, want, got)
	}
}

func TestCtrlCEndsTheLineNotTheShell(t *testing.T) {
	k := &keyboard{in: strings.NewReader("flush\x03")}
	typed, err := io.ReadAll(k)
	require.NoError(t, err)
	assert.Equal(t, "flush\x05^C\r", string(typed))
	assert.True(t, k.interrupted("flush^C"))
	assert.False(t, k.interrupted("set a ^C"), "typed as two characters")
}

func TestHistoryIsKeptInItsFile(t *testing.T) {
	file := filepath.Join(t.TempDir(), "history")
	require.NoError(t, os.WriteFile(file, []byte("get a\n"), 0o600))
	first, err := openHistory(file)
	require.NoError(t, err)
	for _, line := range []string{"get b", "get b", " "} {
		first.remember(line)
	}
	second, err := openHistory(file)
	require.NoError(t, err)
	require.Equal(t, 2, second.Len())
	assert.Equal(t, []string{"get b", "get a"}, []string{second.At(0), second.At(1)})
}
