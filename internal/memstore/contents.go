package memstore

import (
	"math/rand/v2"

	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/internal/budget"
	"github.com/cacherkit/cacherkit/internal/events"
)

// contents is a cache of the store's items. A restore fills a new one while the old serves.
type contents struct {
	*cacher.Cache[string, *object]
	id      uint32        // tells its cursors from those of other contents, whose keys are shared out otherwise
	decided chan struct{} // closed once it is installed or discarded

	// These need Store.mu, or belong to the Draft until the contents are installed.
	used budget.Size // overdue items included
	left []departure // that have yet to be applied
}

func (s *Store) newContents() (c *contents, err error) {
	c = &contents{id: rand.Uint32(), decided: make(chan struct{})}
	c.Cache, err = cacher.New(cacher.Options[string, *object]{
		Max: s.config.Slots, MaxCost: s.config.MaxBytes, MaxStrategy: s.config.Strategy,
		Cost:     func(key string, o *object) int64 { return sizeOf(key, o).Cost },
		Interval: s.config.Interval, Clock: s.injected,
		OnRemove: c.noteRemoval,
		OnTimeout: func(t cacher.Timeout[string, *object]) cacher.Verdict {
			if !t.Final { // a final one has left already
				s.fallDue(c, t.Key)
			}
			return t.Expire()
		},
	})
	return c, err
}

// noteRemoval hears of every item that leaves. That happens only under mu, since the
// loop leaves it to fallDue.
func (c *contents) noteRemoval(e entry, why cacher.Reason) {
	c.used = c.used.Minus(sizeOf(e.Key, e.Value))
	switch why {
	case cacher.Expired:
		c.left = append(c.left, departure{events.Timeout, e})
	case cacher.KickedOut:
		c.left = append(c.left, departure{events.Kickout, e})
	default:
	}
}

// fallDue takes mu, so that no backup has both an item and its deliveries, or neither.
// It never waits for a webhook.
func (s *Store) fallDue(c *contents, key string) {
	<-c.decided
	s.step(plain, func() {
		if _, live := c.Peek(key); c == s.cache() && !live { // a write may have come first
			s.expire(key)
		}
	})
}

// expire is for a key without a live item, and times out any that is overdue. It needs mu, as does collect.
func (s *Store) expire(key string) {
	s.cache().Remove(key)
	s.collect(s.cache())
}

// collect applies the departures that calls to the cache have caused.
func (s *Store) collect(c *contents) {
	for _, d := range c.left {
		_ = s.apply(d) // it cannot fail
	}
	c.left = nil
}
