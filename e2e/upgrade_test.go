package e2e

import (
	"go/version"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/internal/testproc"
)

// buildRelease builds its cacherd from the history, with today's modules.
func buildRelease(t *testing.T, commit string) string {
	if exec.Command("git", "cat-file", "-e", commit).Run() != nil {
		t.Skip("this is no clone with that release in its history")
	}
	if version.Compare(runtime.Version(), "go1.26") < 0 {
		t.Skip("the first release needs Go 1.26")
	}
	dir := t.TempDir()
	sh := func(script string) error {
		out, err := exec.Command("sh", "-c", script, "sh", dir).CombinedOutput()
		t.Logf("%s", out)
		return err
	}
	require.NoError(t, sh(`git -C .. archive `+commit+` | tar -x -C "$1" && cp ../go.mod ../go.sum "$1" && cd "$1" && go mod edit -go 1.26.0`))
	if sh(`cd "$1" && go get github.com/joho/godotenv@v1.5.1`) != nil && os.Getenv("REQUIRE_REDIS") == "" {
		t.Skip("a module that the first release needs cannot be fetched")
	}
	require.NoError(t, sh(`cd "$1" && go build -o cacherd ./restserver/cmd/cacherd`))
	return filepath.Join(dir, "cacherd")
}

func TestEachReleaseCanShareARedisAndLeavesDataThatOpensWhole(t *testing.T) {
	testproc.Slow(t)
	for _, commit := range []string{"0cf4d49", "50225e6"} {
		t.Run(commit, func(t *testing.T) { shareARedis(t, buildRelease(t, commit)) })
	}
}

func shareARedis(t *testing.T, release string) {
	const keys = 1000
	redis, hooks := testproc.StartRedis(t), newTally(t)
	args := []string{"--addr", "127.0.0.1:0", "--config", hooks.config(t, redis.URL(), 2), "--enable", "all"}
	old := testproc.StartServer(t, exec.Command(release, args...))
	want(t, 200, "PUT", old.URL+"/object/binary?ttl=1h", "\xff\n", "Content-Type", "image/png")
	want(t, 200, "PUT", old.URL+"/object/gone?ttl=1ms", "heard")
	testproc.Eventually(t, func() bool { return old.Metric(t, "cacher_timeouts_total") == 1 })

	current := run(t, args...)
	both := []*testproc.Server{old, current}
	for i := range 100 {
		writer, other := both[i%2], both[1-i%2]
		want(t, 200, "POST", writer.URL+"/incr?n", "")
		want(t, 200, "PUT", writer.URL+"/object/k", strconv.Itoa(i))
		want(t, 200, "PATCH", other.URL+"/object/k?ttl=1h", "")
		read := want(t, 200, "GET", other.URL+"/object/k", "")
		assert.Equal(t, strconv.Itoa(i), read)
	}
	expireOver(t, old, "old", keys, 0, time.Second)
	expireOver(t, current, "current", keys, 0, time.Second)
	repeated, _ := hooks.await(t, current, 2*keys)
	assert.Zero(t, repeated)
	assert.Positive(t, min(old.Metric(t, "cacher_hook_attempts_total"), current.Metric(t, "cacher_hook_attempts_total")))

	current.Stop(t)
	expireOver(t, old, "left", keys, 500*time.Millisecond, time.Second)
	old.Kill()
	current = run(t, args...)
	hooks.await(t, current, 3*keys)
	assert.Equal(t, "100", want(t, 200, "GET", current.URL+"/object/n", ""))
	found, err := get(t, current.URL, "binary")
	require.NoError(t, err)
	assert.Equal(t, "\xff\n", found.Body)
	assert.InDelta(t, 3600, found.TTL.Seconds(), 120)
	assert.Equal(t, 3, int(current.Metric(t, "cacher_items")))
	stream := &listener{id: "0-0.0-0", keys: map[string]bool{}}
	stream.read(t, current.URL, func() bool { return len(stream.keys) == 3*keys+1 })
	assert.True(t, stream.keys["gone"])
}
