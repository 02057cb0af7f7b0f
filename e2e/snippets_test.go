package e2e

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/internal/testproc"
)

func readFile(t *testing.T, path string) string {
	text, err := os.ReadFile(path)
	require.NoError(t, err)
	return string(text)
}

// snippets returns a page's blocks of code in one language.
func snippets(t *testing.T, page, language string) (blocks []string) {
	for _, block := range regexp.MustCompile("(?s)```"+language+"\n(.*?)```").FindAllStringSubmatch(readFile(t, page), -1) {
		blocks = append(blocks, block[1])
	}
	require.NotEmpty(t, blocks, page)
	return blocks
}

func snippetWith(t *testing.T, page, language, text string) string {
	blocks := snippets(t, page, language)
	i := slices.IndexFunc(blocks, func(block string) bool { return strings.Contains(block, text) })
	require.NotEqual(t, -1, i, "%s has no block with %q", page, text)
	return blocks[i]
}

func TestRecipesQuoteTheExamples(t *testing.T) {
	programs, err := filepath.Glob("../examples/*/main.go")
	require.NoError(t, err)
	var source strings.Builder
	for _, path := range programs {
		source.WriteString(readFile(t, path))
	}
	payment := snippetWith(t, "../docs/library/durable.md", "go", "func (s *shop)")
	for _, quote := range append(snippets(t, "../docs/library/recipes.md", "go"), payment) {
		found := strings.Contains(source.String(), quote)
		assert.True(t, found, "no example has:\n%s", quote)
	}
}

func TestTheReadmesFirstProgramPrintsWhatItShows(t *testing.T) {
	_, program, _ := strings.Cut(readFile(t, "../examples/first/main.go"), "\n") // less its comment
	assert.Equal(t, program, snippets(t, "../README.md", "go")[0])
	output, err := exec.Command("go", "run", "../examples/first").Output()
	require.NoError(t, err)
	assert.Equal(t, string(output), snippets(t, "../README.md", "text")[0])
}

// paste runs commands that start a server and stop it, on a free port.
func paste(t *testing.T, dir, commands string) {
	testproc.Need(t, "curl", "CI")
	addr := testproc.FreeAddr(t)
	commands = strings.NewReplacer("127.0.0.1:8080", addr, "curl ", "curl --fail ").Replace(commands)
	shell := exec.Command("sh", "-ec", "trap 'kill $! 2>/dev/null || true' EXIT\n"+commands)
	shell.Dir, shell.Env = dir, []string{"PATH=" + os.Getenv("PATH"), "CACHER_ADDR=" + addr, "CACHER_URL=http://" + addr}
	p := testproc.Start(t, shell)
	require.Zero(t, p.ExitCode(t))
	assert.Contains(t, p.Output(), `{"job":42}`)
}

func TestTheReadmesServerCommandsWorkInOrder(t *testing.T) {
	testproc.Slow(t)
	commands, built := strings.CutPrefix(snippetWith(t, "../README.md", "sh", "curl"), "make build\n")
	require.True(t, built)
	paste(t, t.TempDir(), strings.ReplaceAll(commands, "bin/cacherd", cacherd))
}

func TestTheCommandsOfAnArchivesReadmeWorkThere(t *testing.T) {
	testproc.Slow(t)
	dist, name := t.TempDir(), "cacherkit-test-"+runtime.GOOS+"-"+runtime.GOARCH
	for _, command := range [][]string{
		{"make", "-C", "..", "dist", "DIST=" + dist, "VERSION=test", "PLATFORMS=" + runtime.GOOS + "/" + runtime.GOARCH},
		{"tar", "-C", dist, "-xzf", filepath.Join(dist, name+".tar.gz")},
	} {
		output, err := exec.Command(command[0], command[1:]...).CombinedOutput()
		require.NoError(t, err, "%s", output)
	}
	dir := filepath.Join(dist, name)
	paste(t, dir, strings.Join(snippets(t, filepath.Join(dir, "README.md"), "sh"), ""))
}
