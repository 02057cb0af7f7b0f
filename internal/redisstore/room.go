package redisstore

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/cacherkit/cacherkit/internal/store"
)

// This file makes old events give way to items when Redis is at its maxmemory.

// Group is the stores of one process.
type Group struct {
	mu     sync.Mutex // guards stores
	stores []*Store
}

func (g *Group) add(s *Store) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.stores = append(g.stores, s)
}

func (g *Group) on(url string) []*Store {
	g.mu.Lock()
	defer g.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(g.stores), func(s *Store) bool { return s.opts.URL != url || s.closed.Load() })
}

// runMakingRoom is runOnce, but drops events and tries again while Redis has no memory for the script.
func (s *Store) runMakingRoom(sh *shard, script *script, args []string) ([]string, error) {
	for began := time.Now(); ; {
		reply, err := s.runOnce(sh, script, args)
		if !errors.Is(err, store.ErrFull) {
			return reply, err
		}
		want := int64(1 << 20) // for the writes after this one
		for _, arg := range args {
			want += int64(len(arg))
		}
		if !s.shed(sh, want) || time.Since(began) > s.opts.Timeout {
			return nil, err
		}
	}
}

// shed drops about that many bytes of events, evenly over the shards, and reports whether there were any.
func (s *Store) shed(full *shard, want int64) bool {
	if last := s.nothingToShed.Load(); last != nil && s.clock.Since(*last) < s.config.Interval {
		return false
	}
	var freed int64
	for before := int64(-1); freed > before && freed < want; {
		before = freed
		for _, other := range s.opts.Group.on(s.opts.URL) {
			replies, _ := sideBySide(other.shards, func(sh *shard) ([]string, error) {
				// In a cluster, another shard may be on a node that has room.
				return other.run(context.Background(), sh, sh.scripts.shed, flag(sh == full || !s.conn.Cluster()))
			})
			for _, bytes := range slices.Concat(replies...) {
				freed += number(bytes)
			}
		}
	}
	if freed == 0 {
		now := s.clock.Now()
		s.nothingToShed.Store(&now)
	}
	return freed > 0
}
