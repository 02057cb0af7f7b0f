package redisstore

import (
	"context"
	"time"
)

// This file is each shard's eviction loop. Every process runs it; whichever comes first times an
// item out, and the script makes that happen once. A poll learns when the next thing falls due, and
// Redis says if anything changes before that.

const (
	// idlePoll is the longest wait. It bounds the time to notice a failure, and the harm of a notice that is lost.
	idlePoll = 250 * time.Millisecond
	// blindPoll takes its place if Redis sends no notices. It doubles while a shard does not change, until
	// all shards together are polled that often.
	blindPoll = 125 * time.Millisecond
	// failingPoll follows a poll that has failed.
	failingPoll = 100 * time.Millisecond
	auditEvery  = time.Second
)

// sighting is what a poll has found of a shard.
type sighting struct {
	at                time.Time // by Redis's clock
	incarnation       string    // changes when all the shard's keys are lost
	seq               int64     // rises with each write
	changes           string    // differs after most changes that matter to a poll
	items, deliveries int       // the second has the overdue items too
	bytes             int64     // of its largest key
}

// pollState belongs to a shard's poller.
type pollState struct {
	audited, mended time.Time
	witness         string // see parts/audit.lua
	quiet           uint   // polls in a row that found no change
	warnedOfBytes   int64
}

// waker returns what Redis's notices go to.
func (s *Store) waker() func(key string) {
	byKey := map[string][]*shard{"": s.shards}
	for _, sh := range s.shards {
		for _, key := range sh.keys {
			byKey[key] = []*shard{sh}
		}
	}
	return func(key string) {
		for _, sh := range byKey[key] {
			sh.poller.wake()
		}
	}
}

func (s *Store) pollAndReport(sh *shard) (wait time.Duration) {
	if s.opts.Grace > 0 {
		defer s.stayPresent(sh)()
	}
	var err error
	for script := sh.scripts.poll; err == nil && !s.closed.Load(); {
		var more bool
		if more, wait, err = s.poll(sh, script); more {
			script = sh.scripts.catchUp
		} else if script == sh.scripts.poll {
			break
		} else {
			script = sh.scripts.poll
		}
	}
	switch failed := sh.failing.Swap(err != nil); {
	case s.closed.Load() || s.stopped.Load() != nil:
	case err != nil && !failed && s.failing.Add(1) == 1:
		s.opts.Logger.Error("Redis is failing, and timeouts wait for it", "shard", sh.index, "error", err)
	case err == nil && failed && s.failing.Add(-1) == 0:
		s.opts.Logger.Info("Redis is back", "shard", sh.index)
	}
	if err != nil {
		return failingPoll
	}
	return min(wait, s.longestWait(sh.quiet))
}

func (s *Store) longestWait(quietPolls uint) time.Duration {
	if s.conn.Watching() {
		return idlePoll
	}
	return blindPoll * time.Duration(min(1<<min(quietPolls, 16), len(s.shards)))
}

// check says whether a poll is to audit the shard. After a script has crashed, it is mended whatever the audit finds.
func (s *Store) check(sh *shard) string {
	crashed, now := sh.crashed.Swap(false), s.clock.Now()
	switch {
	case crashed && now.Sub(sh.mended) > time.Minute:
		sh.mended = now
		return "mend"
	case crashed || now.Sub(sh.audited) >= auditEvery:
		return "audit"
	default:
		return ""
	}
}

// poll does one step, and reads the reply of poll.lua.
func (s *Store) poll(sh *shard, script *script) (more bool, wait time.Duration, err error) {
	if script == sh.scripts.catchUp {
		s.catchingUp <- struct{}{}
		defer func() { <-s.catchingUp }()
	}
	ctx, before, longest := context.Background(), sh.seen.Load(), s.longestWait(sh.quiet+1)
	args := []string{micros(longest), micros(s.presence(sh, longest)), flag(s.claiming.Load()), before.incarnation, s.check(sh), sh.witness}
	var sent time.Time
	reply, err := retry(ctx, s.opts.Timeout, func() ([]string, error) {
		sent = time.Now()
		reply, err := s.runOnce(sh, script, args)
		if args[4] == "mend" { // which has begun
			args[4] = "audit"
		}
		return reply, err
	})
	if err != nil {
		sh.due.Store(nil)
		return false, 0, err
	}
	sh.redisTime.saw(number(reply[0]), sent)
	more, wait = reply[1] != "", time.Duration(number(reply[2]))*time.Microsecond
	due, lastEvent, storedLayout, witness := reply[3], reply[4], reply[5], reply[6]
	seen := &sighting{parseTime(reply[0]), reply[7], number(reply[8]), reply[8] + reply[9] + lastEvent, int(number(reply[10])), int(number(reply[11])), number(reply[12])}
	sh.seen.Store(seen)
	if sh.noteDue(due); due != "" {
		s.config.Due()
	}
	if args[4] != "" {
		sh.audited, sh.witness = s.clock.Now(), witness
	}
	if sh.quiet++; before.at.IsZero() {
		sh.quiet = 16
	} else if seen.changes != before.changes {
		sh.quiet = 0
	}
	s.warnOfLoss(sh, before, seen)
	s.warnOfSize(sh, seen.bytes)
	if s.mirroring.Load() {
		err = s.mirror(sh, lastEvent)
	}
	if err == nil && sh.index == 0 && storedLayout == "" {
		err = s.checkSettings(ctx)
	}
	return more, wait, err
}

func (s *Store) warnOfLoss(sh *shard, before, now *sighting) {
	if emptied := before.incarnation != "" && now.incarnation != before.incarnation; emptied && s.mayWarn("emptied") {
		s.opts.Logger.Error("REDIS HAS LOST THE DATA, AND THE TIMEOUTS THAT IT HELD ARE GONE. It was flushed, came back empty, or evicted it all. "+
			"What is written from now on will time out", "shard", sh.index)
	} else if !emptied && now.seq < before.seq && s.mayWarn("gone back") {
		s.opts.Logger.Error("REDIS HAS LOST ITS LATEST WRITES, AND THEIR TIMEOUTS ARE GONE. It came back from an older copy, or failed over to one. "+
			"Timeouts that had ended may run again", "shard", sh.index)
	}
}

// fitting returns the shards from the first on that should fit in one page together, by what their last polls found. That is at least one.
func (s *Store) fitting(first, limit int, count func(*sighting) int) []*shard {
	var bytes int64
	for i, sh := range s.shards[first:] {
		seen := sh.seen.Load()
		if limit, bytes = limit-count(seen), bytes+seen.bytes; i > 0 && (limit < 0 || bytes > stepBytes) {
			return s.shards[first : first+i]
		}
	}
	return s.shards[first:]
}
