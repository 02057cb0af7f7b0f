package memstore

import (
	"fmt"
	"time"

	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/internal/budget"
	"github.com/cacherkit/cacherkit/restserver/internal/events"
	"github.com/cacherkit/cacherkit/restserver/internal/store"
)

// Draft is contents that are being put together while the store serves on. It
// must be committed or discarded.
type Draft struct {
	s *Store
	replacement
	total budget.Size
	over  bool // it has passed a limit; from there on items are only counted
}

// NewDraft returns an empty draft.
func (s *Store) NewDraft() (*Draft, error) {
	c, err := s.newContents()
	return &Draft{s: s, replacement: replacement{contents: c}}, err
}

// Put adds an item, in place of any that the draft has for the key.
func (d *Draft) Put(key string, v store.Value, ttl time.Duration) {
	d.add(entry{Key: key, Value: newObject(v, 0, ttl, store.Hooks{}), Deadline: deadlineOf(ttl, d.s.clock.Now())})
}

// number sees that a new value gets a version once the draft is committed.
func (d *Draft) number(o *object) {
	if o.version == 0 {
		d.unnumbered = append(d.unnumbered, o)
	}
}

func (d *Draft) add(e entry) {
	c := d.contents
	d.number(e.Value)
	if !live(e.Deadline, d.s.clock.Now()) {
		c.left = append(c.left, departure{events.Timeout, e})
		return
	}
	if old, ok := c.Peek(e.Key); ok && !d.over {
		d.total = d.total.Minus(sizeOf(e.Key, old.Value))
	}
	d.total = d.total.Plus(sizeOf(e.Key, e.Value))
	d.over = d.over || !d.s.within(d.total)
	if !d.over {
		d.over = c.load(e) != nil
	}
}

func (c *contents) load(e entry) error {
	c.used = c.used.Plus(sizeOf(e.Key, e.Value))
	if e.Deadline.IsZero() {
		return c.Set(e.Key, e.Value, cacher.Forever)
	}
	return c.SetUntil(e.Key, e.Value, e.Deadline)
}

// Commit replaces the store's items with the draft's in one step. If they do not
// all fit, it fails with store.ErrFull and changes nothing. It takes mu.
func (d *Draft) Commit() error {
	s := d.s
	if d.over {
		d.Discard()
		return fmt.Errorf("%w: %d items of %d bytes do not fit the limits of %d slots (0 is unlimited) and %d bytes",
			store.ErrFull, d.total.Items, d.total.Cost, s.config.Slots, s.config.MaxBytes)
	}
	s.mu.Lock()
	old, err := s.cache(), errClosed
	if !s.frozen {
		err = s.apply(&d.replacement)
	}
	s.mu.Unlock()
	if err != nil {
		d.Discard()
		return err
	}
	close(d.contents.decided)
	old.Close()
	return nil
}

// Discard gives the draft up.
func (d *Draft) Discard() {
	close(d.contents.decided)
	d.contents.Close()
}

// replacement is the change to other contents. Like a write, it beats every verdict.
type replacement struct {
	contents   *contents
	unnumbered []*object // new values, oldest first

	// What a backup held besides items.
	lastVersion uint64
	deliveries  []deliveryLine
	history     *events.History
}

func (r *replacement) applyTo(s *Store) error {
	s.lastVersion = max(s.lastVersion, r.lastVersion)
	now := s.clock.Now()
	for _, o := range r.unnumbered {
		s.lastVersion = versionAfter(s.lastVersion, now)
		o.version = s.lastVersion
	}
	s.gate.Lock() // so that a read sees all of one or of the other
	old := s.current.Swap(r.contents)
	s.gate.Unlock()
	for old.ExpireOne() {
		s.collect(old)
	}
	s.holds, s.reserved = map[string]*hold{}, budget.Size{}

	if r.history != nil {
		s.feed.Resume(*r.history)
	}
	for _, line := range r.deliveries {
		s.resume(line)
	}
	s.collect(r.contents)
	for key := range s.holds {
		if _, written := r.contents.Peek(key); written { // by a pre-warm file
			s.endHold(key)
		}
	}
	return nil
}
