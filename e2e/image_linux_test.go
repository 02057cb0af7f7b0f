package e2e

import (
	"crypto/tls"
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/internal/testproc"
)

// This file follows the Dockerfile without a container engine.

// instructions returns the first group of each line of a file that matches.
func instructions(t *testing.T, file, pattern string) (found []string) {
	text, err := os.ReadFile(filepath.Join("..", file))
	require.NoError(t, err)
	for _, m := range regexp.MustCompile("(?m)^"+pattern+"$").FindAllStringSubmatch(strings.ReplaceAll(string(text), "\\\n", ""), -1) {
		found = append(found, m[1])
	}
	require.NotEmpty(t, found, pattern)
	return found
}

// buildImage runs the build command on what .dockerignore lets through, and copies into an empty
// directory what the last stage does. The file of authorities stands in for the build stage's.
func buildImage(t *testing.T, authorities string) (root string) {
	source, out, root := t.TempDir(), t.TempDir(), t.TempDir()
	sh := func(script string) {
		cmd := exec.Command("sh", "-ec", script)
		cmd.Dir, cmd.Env = "..", append(os.Environ(), "VERSION=test", "SOURCE="+source, "OUT="+out, "ROOT="+root, "CA="+authorities)
		output, err := cmd.CombinedOutput()
		require.NoError(t, err, "%s: %s", script, output)
	}
	here := strings.NewReplacer(" /out", ` "$OUT"`, " /etc/ssl/certs/ca-certificates.crt", ` "$CA"`)
	sh(`cp -R ` + strings.Join(instructions(t, ".dockerignore", `!(.*)`), " ") + ` "$SOURCE"`)
	sh(`cd "$SOURCE"; ` + here.Replace(instructions(t, "Dockerfile", `RUN (.*go build.*)`)[0]))
	for _, line := range instructions(t, "Dockerfile", `COPY --from=build (.*)`) {
		words := strings.Fields(line)
		from, to := here.Replace(" "+words[len(words)-2]), `"$ROOT"`+words[len(words)-1]
		sh(`mkdir -p "$(dirname ` + to + `)"; cp -R` + from + " " + to + `; chmod -R a+rX "$ROOT"`)
		if owner, given := strings.CutPrefix(words[0], "--chown="); given && os.Geteuid() == 0 {
			sh("chown " + owner + " " + to)
		}
	}
	return root
}

// inImage returns the image's entry point, to be run in its root as its user.
func inImage(t *testing.T, root string, args ...string) *exec.Cmd {
	user, err := strconv.Atoi(instructions(t, "Dockerfile", `USER (\d+):\d+`)[0])
	require.NoError(t, err)
	require.NotZero(t, user)
	cmd := exec.Command(instructions(t, "Dockerfile", `ENTRYPOINT \["(.*)"\]`)[0], args...)
	cmd.Dir, cmd.Env = "/", strings.Fields(instructions(t, "Dockerfile", `ENV (.*)`)[0])
	cmd.SysProcAttr = &syscall.SysProcAttr{Chroot: root, Credential: &syscall.Credential{Uid: uint32(user), Gid: uint32(user)}}
	if os.Geteuid() != 0 {
		cmd.SysProcAttr = &syscall.SysProcAttr{
			Chroot: root, Cloneflags: syscall.CLONE_NEWUSER,
			UidMappings: []syscall.SysProcIDMap{{ContainerID: user, HostID: os.Geteuid(), Size: 1}},
			GidMappings: []syscall.SysProcIDMap{{ContainerID: user, HostID: os.Getegid(), Size: 1}},
		}
	}
	return cmd
}

func TestTheImagesBinaryKeepsATimeoutAndCallsOverHTTPSInAnEmptyRoot(t *testing.T) {
	testproc.Slow(t)
	cert, key := testproc.Certificate(t)
	root := buildImage(t, cert)
	version, err := inImage(t, root, "--version").CombinedOutput()
	if os.IsPermission(err) && os.Geteuid() != 0 {
		t.Skip("this user cannot change a process's root:", err)
	}
	require.NoError(t, err, "%s", version)
	assert.Equal(t, "cacherd test\n", string(version))

	pair, err := tls.LoadX509KeyPair(cert, key)
	require.NoError(t, err)
	receiver := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, `{"ttl": 0}`) }))
	receiver.TLS = &tls.Config{Certificates: []tls.Certificate{pair}}
	receiver.StartTLS()
	t.Cleanup(receiver.Close)
	t.Cleanup(web.CloseIdleConnections)
	start := func(webhook string) *testproc.Server {
		return testproc.StartServer(t, inImage(t, root, "--addr", "127.0.0.1:0", "--webhook", webhook))
	}

	s := start(answeringWith(t, 503, ""))
	want(t, 200, "PUT", s.URL+"/object/a?ttl=10ms", "1")
	awaitListed(t, s, "pending", "503")
	s.Kill()
	s = start(receiver.URL)
	awaitRenewal(t, s)
	s.Stop(t)
	assert.DirExists(t, filepath.Join(root, instructions(t, "Dockerfile", `VOLUME (.*)`)[0], "journal"))
}

// The check runs outside the image, whose root has /proc only under a container engine.
func TestTheImagesHealthCheckFollowsTheServersFlags(t *testing.T) {
	var check []string
	require.NoError(t, json.Unmarshal([]byte(instructions(t, "Dockerfile", `HEALTHCHECK .* CMD (.*)`)[0]), &check))
	require.Equal(t, []string{"/bin/cacherd", "1"}, []string{check[0], check[len(check)-1]})
	cert, key := testproc.Certificate(t)
	for _, args := range [][]string{{"--token", "t"}, {"--tls-cert", cert, "--tls-key", key}} {
		addr := testproc.FreeAddr(t)
		s := run(t, append(args, "--addr", addr)...)
		exitCode := func(pid int, env ...string) int {
			cmd := exec.Command(cacherd, append(slices.Clone(check[1:len(check)-1]), strconv.Itoa(pid))...)
			cmd.Env = env
			return testproc.Start(t, cmd).ExitCode(t)
		}
		assert.Zero(t, exitCode(s.Process.Process.Pid, "CACHER_ADDR=:1"), "the flag beats the image's variable")
		assert.Equal(t, args[0] == "--token", exitCode(os.Getpid(), "CACHER_ADDR="+addr) == 0, "without flags it goes by the environment")
		s.Stop(t)
		assert.Equal(t, 1, exitCode(os.Getpid(), "CACHER_ADDR="+addr))
	}
}
