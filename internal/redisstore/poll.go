package redisstore

import "time"

// This file is each shard's eviction loop. Every process runs it; whichever comes first times an
// item out, and the script makes that happen once. A poll learns when the next thing falls due, and
// Redis says if anything changes before that.

// idlePoll is the longest wait. It bounds the time to notice a failure, and the harm of a notice that is lost.
const idlePoll = 250 * time.Millisecond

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
	failed := sh.failing.Swap(err != nil)
	if err != nil && !failed && s.stopped.Load() == nil {
		s.opts.Logger.Error("Redis is failing, and timeouts wait for it", "shard", sh.index, "error", err)
	} else if err == nil && failed {
		s.opts.Logger.Info("Redis is back", "shard", sh.index)
	}
	if err != nil || !s.conn.Watching() {
		return 0
	}
	return wait
}

// poll does one step, and reads the reply of poll.lua.
func (s *Store) poll(sh *shard, script *script) (more bool, wait time.Duration, err error) {
	if script == sh.scripts.catchUp {
		s.catchingUp <- struct{}{}
		defer func() { <-s.catchingUp }()
	}
	reply, err := s.run(sh, script, micros(idlePoll), flag(s.claiming.Load()))
	if err != nil {
		sh.due.Store(nil)
		return false, 0, err
	}
	lastEvent, due, storedLayout := reply[1], reply[2], reply[3]
	if sh.due.Store(&due); due != "" {
		s.config.Due()
	}
	s.warnOfSize(sh, number(reply[5]))
	if s.mirroring.Load() {
		err = s.mirror(sh, lastEvent)
	}
	if err == nil && sh.index == 0 && storedLayout == "" { // Redis came back empty
		err = s.checkSettings()
	}
	return reply[0] != "", time.Duration(number(reply[4])) * time.Microsecond, err
}
