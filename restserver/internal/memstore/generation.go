package memstore

import (
	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/restserver/internal/events"
	"github.com/cacherkit/cacherkit/restserver/internal/store"
)

// generation is a cache with the store's callbacks. A restore fills a new one
// while the old one serves.
type generation struct {
	*cacher.Cache[string, *object]
	decided chan struct{} // closed once it is installed or discarded

	// What a backup held besides live items.
	overdue    []entry
	deliveries []savedDelivery

	served bool // it has been installed, so its items are owed their timeouts
}

func (s *Store) newGeneration() (*generation, error) {
	g := &generation{decided: make(chan struct{})}
	var err error
	g.Cache, err = cacher.New(cacher.Options[string, *object]{
		Max: s.config.Slots, MaxCost: s.config.MaxBytes, MaxStrategy: s.config.Strategy,
		Cost:     func(key string, o *object) int64 { return store.Cost(key, o.Value) },
		Interval: s.config.Interval, Clock: s.injected,
		// So that timedOut can see whether a write came first. The store's reads
		// check the deadline themselves.
		ServeStale: true,
		OnTimeout:  func(t cacher.Timeout[string, *object]) cacher.Verdict { return s.timedOut(g, t) },
		OnKickout:  func(e entry) { s.announce(events.Kickout, e, false) },
	})
	return g, err
}

// timedOut never waits for a webhook: it only files the deliveries.
func (s *Store) timedOut(g *generation, t cacher.Timeout[string, *object]) cacher.Verdict {
	e := entry{Key: t.Key, Value: t.Value, Deadline: t.Deadline}
	if t.Final { // on a writer's goroutine, which has mu unless it is filling a draft
		if g.served {
			s.announce(events.Timeout, e, false)
		} else {
			g.overdue = append(g.overdue, e)
		}
		return t.Expire()
	}
	<-g.decided
	s.mu.Lock()
	defer s.mu.Unlock()
	if !g.served {
		return t.Expire()
	}
	held, _ := g.Peek(t.Key)
	if held.Value != t.Value { // a write displaced it while we waited
		s.announce(events.Timeout, e, false)
		return t.Expire()
	}
	if s.frozen {
		return t.Keep()
	}
	s.announce(events.Timeout, e, true)
	g.Remove(t.Key) // under mu, so that no backup has both the item and its deliveries
	return t.Expire()
}

// install makes g the store's contents, in one step.
func (s *Store) install(g *generation) error {
	if err := s.lock(); err != nil {
		g.discard()
		return err
	}
	old := s.current.Swap(g)
	s.gate.Unlock()
	s.changes++
	clear(s.outbox.holds)
	g.served = true
	old.RemoveAll()
	for _, d := range g.deliveries {
		s.resume(d)
	}
	for _, e := range g.overdue {
		_, written := g.Peek(e.Key)
		s.announce(events.Timeout, e, !written)
	}
	g.deliveries, g.overdue = nil, nil
	s.mu.Unlock()
	close(g.decided)
	old.Close()
	return nil
}

func (g *generation) discard() {
	close(g.decided)
	g.Close()
}
