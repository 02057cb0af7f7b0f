package e2e

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/internal/testproc"
)

func TestKill9DuringABackupNeverCostsAWholeOne(t *testing.T) {
	testproc.Slow(t)
	const keys, kills = 5000, 50
	dir, rnd := t.TempDir(), rand.New(rand.NewPCG(1, 1))
	args := []string{"--backup-dir", dir, "--enable", "all", "--backup-keep", "2"}
	s := serve(t, args...)
	want(t, 200, "POST", s.URL+"/set", pairs("k", keys, "0"))
	took, midway := testproc.Patience, 0
	for range 5 { // the quickest, since one that is held up would spread the kills far past the writing
		start := time.Now()
		want(t, 200, "GET", s.URL+"/backup", "")
		took = min(took, time.Since(start))
	}

	for round := 1; round <= kills || midway == 0 && round <= 4*kills; round++ {
		want(t, 200, "POST", s.URL+"/set", pairs("k", keys, fmt.Sprint(round)))
		answered := make(chan int)
		go func() { status, _ := call("POST", s.URL+"/backup", ""); answered <- status }()
		<-time.After(time.Duration(rnd.Int64N(int64(took) * 5 / 4)))
		s.Kill()
		confirmed := <-answered == 200
		if half, _ := filepath.Glob(filepath.Join(dir, "*.tmp")); len(half) > 0 {
			midway++
		}

		s = serve(t, args...)
		require.NotContains(t, s.Output(), "DAMAGED")
		dump, err := connect(t, s).Commands().Dump(t.Context(), "")
		require.NoError(t, err)
		require.Len(t, dump, keys)
		rounds := map[string]bool{}
		for _, value := range dump {
			rounds[string(value)] = true
		}
		require.Len(t, rounds, 1, "one batch, whole: %v", slices.Collect(maps.Keys(rounds)))
		require.True(t, !confirmed || rounds[fmt.Sprintf(`"%d"`, round)], "a confirmed backup is the one loaded")
	}
	t.Logf("%d kills left a half-written file", midway)
	assert.Positive(t, midway)
}

func TestFailingDiskFailsThatBackupByNameAndHarmsNoOther(t *testing.T) {
	dir := t.TempDir()
	s := limited(t, "-f 64", "--backup-dir", dir, "--enable", "all", "--backup-keep", "1")
	want(t, 200, "GET", s.URL+"/set?small=1", "")
	want(t, 200, "GET", s.URL+"/backup", "")
	want(t, 200, "PUT", s.URL+"/object/big", strings.Repeat("x", 1<<20))
	assert.Regexp(t, `backup backup-\S+\.snapshot failed: .*file too large`, want(t, 200, "GET", s.URL+"/backup", ""))
	s.Await(t, "backup failed", 1)
	want(t, 200, "GET", s.URL+"/object/big", "")

	require.NoError(t, s.Process.Process.Signal(syscall.SIGTERM))
	assert.Equal(t, 1, s.ExitCode(t), "the last backup failed too")
	left, _ := filepath.Glob(filepath.Join(dir, "*"))
	assert.Len(t, left, 1)
	want(t, 200, "GET", serve(t, "--backup-dir", dir).URL+"/object/small", "")
}
