package redisstore

import (
	"cmp"
	"context"

	"github.com/benbjohnson/clock"
)

// startPolling runs the shard's eviction loop. Every process does; whichever
// comes first times an item out, and the script makes that happen once.
func (s *Store) startPolling(sh *shard) {
	sh.pollMu.Lock()
	defer sh.pollMu.Unlock()
	sh.timer = cmp.Or(s.opts.TestClock, clock.New()).AfterFunc(s.config.Interval, func() {
		sh.pollMu.Lock()
		defer sh.pollMu.Unlock()
		if s.closed.Load() {
			return
		}
		err := s.poll(context.Background(), sh)
		if err != nil && !sh.failing {
			s.opts.Logger.Error("Redis is failing, and timeouts wait for it", "shard", sh.index, "error", err)
		} else if err == nil && sh.failing {
			s.opts.Logger.Info("Redis is back", "shard", sh.index)
		}
		sh.failing = err != nil
		sh.timer.Reset(s.config.Interval)
	})
}

func (s *Store) poll(ctx context.Context, sh *shard) error {
	for more := true; more && !s.closed.Load(); {
		reply, err := s.run(ctx, sh, sh.scripts.poll)
		sh.pending.Store(err == nil && reply[2] != "")
		if err != nil {
			return err
		}
		more = reply[0] != ""
		lastEvent, storedLayout := reply[1], reply[3]
		if sh.pending.Load() {
			select {
			case s.due <- struct{}{}:
			default:
			}
		}
		if s.mirroring.Load() {
			err = s.mirror(ctx, sh, lastEvent)
		}
		if err == nil && sh.index == 0 && storedLayout == "" { // Redis came back empty
			err = s.checkSettings(ctx)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
