package testproc

import (
	"go/version"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"testing"

	"github.com/stretchr/testify/require"
)

// BuildAt compiles a program against a release from the history, with today's modules, and returns its path. With
// a commit of "" it compiles against today's code. dir is the program's folder, from the repository's root. If the
// release lacks it, today's is used, which may then import only public packages. Of a library, it compiles the tests.
func BuildAt(t testing.TB, commit, dir string) string {
	_, here, _, _ := runtime.Caller(0)
	root, tree := filepath.Join(filepath.Dir(here), "../.."), t.TempDir()
	program := filepath.Join(tree, "program")
	sh := func(script string) error {
		out, err := exec.Command("sh", "-ec", script, "sh", root, tree, commit, dir).CombinedOutput()
		if err != nil {
			t.Logf("%s", out)
		}
		return err
	}
	if commit == "" {
		require.NoError(t, sh(`go -C "$1/$4" build -o "$2/program"`))
		return program
	}
	if sh(`git -C "$1" cat-file -e "$3"`) != nil {
		t.Skip("this is no clone with that release in its history")
	}
	if version.Compare(runtime.Version(), "go1.26") < 0 {
		t.Skip("the releases need Go 1.26")
	}
	require.NoError(t, sh(`git -C "$1" archive "$3" | tar -x -C "$2"; cd "$2"; cp "$1/go.mod" "$1/go.sum" .; go mod edit -go 1.26.0`))
	if sh(`go -C "$2" get github.com/joho/godotenv@v1.5.1`) != nil && os.Getenv("REQUIRE_REDIS") == "" {
		t.Skip("a module that release 0cf4d49 needs cannot be fetched")
	}
	require.NoError(t, sh(`cd "$2"; dir=$4; [ -d "$dir" ] || { dir=added; cp -R "$1/$4" added; }; `+
		`if [ "$(go list -f '{{.Name}}' "./$dir")" = main ]; then go build -o program "./$dir"; else go test -c -o program "./$dir"; fi`))
	return program
}
