package e2e

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/internal/testproc"
)

func TestOnAFullDiskWritesGet507AndReadsGoOn(t *testing.T) {
	dir, value := t.TempDir(), strings.Repeat("x", 100<<10)
	s := limited(t, "-f 4096", "--data-dir", dir)
	stored := 0
	for ; stored < 100; stored++ {
		if status, _ := call("PUT", fmt.Sprint(s.URL, "/object/k", stored), value); status != 200 {
			break
		}
	}
	require.Greater(t, stored, 10)
	refused := fmt.Sprint("/object/k", stored)
	assert.Contains(t, want(t, 507, "PUT", s.URL+refused, value), "disk")
	want(t, 404, "GET", s.URL+refused, "")
	want(t, 200, "GET", s.URL+"/object/k0", "")
	assert.Zero(t, s.Metric(t, "cacher_journal_up"))
	assert.Equal(t, 2, int(s.Metric(t, "cacher_rejections_total")))
	s.Kill()

	s = serve(t, "--data-dir", dir)
	assert.Equal(t, stored, int(s.Metric(t, "cacher_items")))
	assert.Equal(t, 1, int(s.Metric(t, "cacher_journal_up")))
	want(t, 200, "PUT", s.URL+refused, value)
}

func TestAJournalThatIsFullOfGarbageRecoversAndOneRefusalDoesNotKeepItDown(t *testing.T) {
	s := limited(t, "-f 8192", "--data-dir", t.TempDir())
	want(t, 507, "PUT", s.URL+"/object/large", strings.Repeat("x", 8<<20))
	assert.Equal(t, 1, int(s.Metric(t, "cacher_journal_up")))
	for range 200 {
		testproc.Eventually(t, func() bool { status, _ := call("PUT", s.URL+"/object/k", garbage); return status == 200 })
	}
}

// smallVolume returns a directory on a file system of that size, which only this test has.
func smallVolume(t *testing.T, size string) string {
	dir := t.TempDir()
	mount := []string{"-rm", "sh", "-c", `mount -t tmpfs -o size=$1 tmpfs "$2" && echo mounted && exec sleep $3`, "sh", size, dir}
	if out, err := exec.Command("unshare", append(mount, "0")...).CombinedOutput(); err != nil {
		t.Skipf("cannot mount a tmpfs in a user namespace: %v: %s", err, out)
	}
	holder := testproc.Start(t, exec.Command("unshare", append(mount, "600")...))
	holder.Await(t, "mounted", 1)
	return fmt.Sprint("/proc/", holder.Process.Pid, "/root", dir)
}

func TestHeartbeatsAndTimeoutsGoOnThoughAnotherProgramKeepsASmallVolumeFull(t *testing.T) {
	const leases = 500
	var called atomic.Int64
	receiver := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { called.Add(1) }))
	t.Cleanup(receiver.Close)
	dir, prefix := smallVolume(t, "16m"), strings.Repeat("k", 200)
	args := []string{"--data-dir", dir, "--on-timeout", "h", "--config", configFile(t, `{"hooks": {"h": {"url": %q, "secret": %q}}}`, receiver.URL, secret)}
	s := serve(t, args...)
	want(t, 200, "POST", s.URL+"/set", pairs(prefix, leases, "1"))
	beat := func(times int, ttl string) {
		for range times {
			require.Contains(t, want(t, 200, "POST", s.URL+"/expire", pairs(prefix, leases, ttl)), `"errors":[]`)
		}
	}
	beat(200, "3600000") // 22 MB of log
	assert.Less(t, sizeOfDir(dir), int64(8<<20))

	other, err := os.Create(filepath.Join(dir, "other"))
	require.NoError(t, err)
	defer other.Close()
	fill := func() {
		for err = nil; err == nil; {
			_, err = other.Write(make([]byte, 4096))
		}
		require.ErrorIs(t, err, syscall.ENOSPC)
	}
	for range 50 {
		fill()
		beat(1, "3600000")
	}
	s.Kill()
	fill()
	s = serve(t, args...)
	beat(20, "3600000")
	fill()
	beat(1, "1")
	testproc.Eventually(t, func() bool { return called.Load() >= leases })
}

func sizeOfDir(dir string) (size int64) {
	entries, _ := os.ReadDir(filepath.Join(dir, "journal", "default"))
	for _, e := range entries {
		if info, err := e.Info(); err == nil { // or else a compaction has just removed it
			size += info.Size()
		}
	}
	return size
}

func TestEndlessHeartbeatsDoNotGrowTheDataDirectory(t *testing.T) {
	const keys, keySize = 2000, 1000 // long keys, so that heartbeats write a lot
	dir, prefix := t.TempDir(), strings.Repeat("k", keySize)
	s := serve(t, "--data-dir", dir)
	want(t, 200, "POST", s.URL+"/set", pairs(prefix, keys, "1"))
	const bound = 4*keys*keySize + 12<<20
	heartbeats, largest := pairs(prefix, keys, "3600000"), int64(0)
	for written := 0; written < 2*bound; written += keys * keySize {
		want(t, 200, "POST", s.URL+"/expire", heartbeats)
		largest = max(largest, sizeOfDir(dir))
	}
	t.Logf("at most %d MiB, in %v compactions", largest>>20, s.Metric(t, "cacher_journal_compactions_total"))
	assert.Less(t, largest, int64(bound))
	s.Kill()
	assert.Equal(t, keys, int(serve(t, "--data-dir", dir).Metric(t, "cacher_items")))
}
