package e2e

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/internal/testproc"
)

const adopterSource = `package main

import (
	_ "github.com/go-chi/chi/v5"
	_ "github.com/prometheus/client_golang/prometheus"
	_ "golang.org/x/text/language"

	"` + module + `cacher"
)

func main() { cacher.New(cacher.Options[string, int]{}) }
`

func TestImportingCacherUpgradesNothing(t *testing.T) {
	testproc.Slow(t)
	root, err := filepath.Abs("..")
	require.NoError(t, err)
	sums, err := os.ReadFile(filepath.Join(root, "go.sum"))
	require.NoError(t, err)
	dir := t.TempDir()
	for name, text := range map[string]string{"main.go": adopterSource, "go.sum": string(sums), "go.mod": "module adopter\n\ngo 1.25.0\n"} {
		require.NoError(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
	}
	goTool := func(args ...string) string {
		cmd := exec.Command("go", args...)
		cmd.Dir, cmd.Env = dir, append(os.Environ(), "GOWORK=off", "GOFLAGS=-mod=mod")
		var stderr strings.Builder
		cmd.Stderr = &stderr
		out, err := cmd.Output()
		require.NoError(t, err, stderr.String())
		return strings.TrimSpace(string(out))
	}
	floors := map[string]string{
		"github.com/go-chi/chi/v5":            "v5.3.1",
		"github.com/prometheus/client_golang": "v1.23.2",
		"golang.org/x/text":                   "v0.41.0",
	}
	for path, version := range floors {
		goTool("mod", "edit", "-require", path+"@"+version)
	}

	ours := strings.TrimSuffix(module, "/")
	goTool("mod", "edit", "-require", ours+"@v0.0.0", "-replace", ours+"="+root)
	goTool("build", "-o", os.DevNull, ".")

	assert.Equal(t, "1.25.0", goTool("list", "-m", "-f", "{{.GoVersion}}"))
	for path, version := range floors {
		assert.Equal(t, version, goTool("list", "-m", "-f", "{{.Version}}", path), path)
	}
}
