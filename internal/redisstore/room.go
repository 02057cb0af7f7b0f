package redisstore

import (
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
func (s *Store) runMakingRoom(deadline time.Time, sh *shard, script *script, argv []string) ([]string, error) {
	for {
		reply, err := s.runOnce(deadline, sh, script, argv)
		if !errors.Is(err, store.ErrFull) {
			return reply, err
		}
		want := int64(1 << 20) // for the writes after this one
		for _, arg := range argv {
			want += int64(len(arg))
		}
		if !s.shed(sh, want) || time.Now().After(deadline) {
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
			for _, sh := range other.shards {
				// In a cluster, another shard may be on a node that has room.
				reply, err := other.run(sh, sh.scripts.shed, flag(sh == full || !s.conn.Cluster()))
				if err == nil {
					freed += number(reply[0])
				}
			}
		}
	}
	if freed == 0 {
		now := s.clock.Now()
		s.nothingToShed.Store(&now)
	}
	return freed > 0
}
