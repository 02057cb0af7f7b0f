package redisstore

import (
	"context"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

// This file has the two jobs for which a shard refuses all other scripts: to mend it after a key of it
// was lost, and to give its items their grace after an outage. Any process that is refused helps. See upkeep.lua.

// beginUpkeep takes the job as a refusal names it.
func (s *Store) beginUpkeep(sh *shard, job string) {
	s.background.RLock()
	defer s.background.RUnlock()
	if s.closed.Load() || sh.inUpkeep.Swap(true) {
		return
	}
	if lost, mending := strings.CutPrefix(job, "mend:"); mending && s.mayWarn("lost "+lost) {
		s.opts.Logger.Error("REDIS HAS LOST A PART OF THE DATA, and timeouts may be gone. What is left is being mended, and will go on. "+
			"If Redis evicted it, set maxmemory-policy to noeviction", "shard", sh.index, "lost", lost)
	} else if !mending && s.mayWarn("grace") {
		s.opts.Logger.Warn("no process has reached Redis for a while, so what fell due meanwhile lives until the start grace ends", "grace", s.opts.Grace)
	}
	s.upkeep.Go(func() {
		defer sh.inUpkeep.Store(false)
		// After an error, the next refusal starts it again.
		_, _ = s.untilDone(context.Background(), sh, sh.scripts.upkeep, micros(s.presence(sh, idlePoll)), micros(s.opts.Lease))
	})
}

// presence returns for how long this process vouches for reaching Redis, if it waits that long before its next poll.
func (s *Store) presence(sh *shard, wait time.Duration) time.Duration {
	return wait + s.config.Interval + 2*sh.redisTime.roundTrip() + 1250*time.Millisecond
}

// stayPresent keeps a poll that is held up, as by other shards' backlogs, from passing for an outage.
func (s *Store) stayPresent(sh *shard) (stop func()) {
	var stopped atomic.Bool
	var again func()
	again = func() {
		if !stopped.Load() {
			time.AfterFunc(idlePoll, again)
			_, _ = s.runOnce(sh, sh.scripts.present, []string{micros(s.presence(sh, idlePoll))}) // the poll reports a failure
		}
	}
	first := time.AfterFunc(idlePoll, again)
	return func() { stopped.Store(true); first.Stop() }
}

// warnings keeps something that strikes every shard at once from being logged for each.
type warnings struct {
	mu   sync.Mutex // guards last
	last map[string]time.Time
}

// mayWarn reports true at most every ten seconds for each kind.
func (s *Store) mayWarn(kind string) bool {
	w := &s.warnings
	w.mu.Lock()
	defer w.mu.Unlock()
	if last, before := w.last[kind]; before && s.clock.Since(last) < 10*time.Second {
		return false
	} else if w.last == nil {
		w.last = map[string]time.Time{}
	}
	w.last[kind] = s.clock.Now()
	return true
}
