// Package server measures cacherd as a real process on loopback. Each benchmark
// runs once, and prints a table.
package server

import (
	"fmt"
	"io"
	"net/http"
	"os/exec"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/internal/testproc"
)

var value = strings.Repeat("x", 100)

func build(b *testing.B) string {
	path, err := testproc.Build(b.TempDir(), "cacherd")
	require.NoError(b, err)
	return path
}

func serve(b *testing.B, cacherd string, args ...string) *testproc.Server {
	return testproc.StartServer(b, exec.Command(cacherd, append([]string{"--addr", "127.0.0.1:0", "--slots", "0", "--enable", "all"}, args...)...))
}

func call(b *testing.B, method, url, body string) string {
	req, err := http.NewRequest(method, url, strings.NewReader(body))
	require.NoError(b, err)
	req.Header.Set("Content-Type", "text/plain")
	resp, err := http.DefaultClient.Do(req)
	require.NoError(b, err)
	defer resp.Body.Close()
	text, err := io.ReadAll(resp.Body)
	require.NoError(b, err)
	require.Equal(b, 200, resp.StatusCode, "%.200s", text)
	require.NotContains(b, string(text[:min(len(text), 30)]), `"message"`, "%.200s", text)
	return string(text)
}

// batches sends a command for the keys key:0 to key:n-1, a thousand at a time.
func batches(b *testing.B, url string, n int, arg func(i int) string) {
	for first := 0; first < n; first += 1000 {
		var form strings.Builder
		for i := first; i < first+1000; i++ {
			fmt.Fprintf(&form, "key:%d=%s&", i, arg(i))
		}
		call(b, "POST", url, form.String())
	}
}

func fill(b *testing.B, s *testproc.Server, n int) {
	batches(b, s.URL+"/set", n, func(i int) string { return fmt.Sprintf("%0100d", i) })
}
