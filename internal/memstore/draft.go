package memstore

import (
	"fmt"
	"slices"
	"time"

	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/internal/budget"
	"github.com/cacherkit/cacherkit/internal/events"
	"github.com/cacherkit/cacherkit/internal/store"
)

// Draft is contents that are being put together while the store serves on. It
// must be committed or discarded.
type Draft struct {
	s *Store
	replacement
	total   budget.Size
	over    bool // it has passed a limit; from there on items are only counted
	amended bool // with a file that the journal has not taken in
}

// NewDraft returns an empty draft.
func (s *Store) NewDraft() (*Draft, error) {
	c, err := s.newContents()
	return &Draft{s: s, replacement: replacement{contents: c}}, err
}

// Put adds an item, in place of any that the draft has for the key.
func (d *Draft) Put(key string, v store.Value, ttl time.Duration) {
	e := newEntry(key, v, 0, ttl, store.Hooks{})
	e.Deadline = deadlineOf(ttl, d.s.clock.Now())
	d.add(e)
}

// TookIn reports whether the draft comes from a journal that has taken in this file.
func (d *Draft) TookIn(name, hash string) bool { return d.takenIn[name] == hash }

// NoteTakenIn records that the draft has taken in a pre-warm file or a backup.
func (d *Draft) NoteTakenIn(name, hash string) {
	if d.takenIn == nil {
		d.takenIn = map[string]string{}
	}
	d.amended = d.amended || !d.TookIn(name, hash)
	d.takenIn[name] = hash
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
	room := int64(recordRoom)
	var items []entry
	if s.log != nil {
		items = slices.Collect(d.contents.Snapshot().All())
		room += d.total.Cost - d.total.Items*(store.ItemOverhead-itemRoom)
		s.log.journal.MakeWay(room)
	}
	var old *contents
	err := s.request(room, func() uint64 {
		d.numberValues(s)
		s.log.restoring(items, room)
		return s.stepLocked(exclusive, func() {
			old = s.cache()
			_ = s.apply(&d.replacement) // it cannot fail
		})
	})
	if old == nil {
		d.Discard()
		return err
	}
	close(d.contents.decided)
	s.retire(old, err == nil)
	return err
}

// retire closes contents that have been replaced. Until that is committed reads may need them, and
// they are left to the next call. It takes mu.
func (s *Store) retire(old *contents, committed bool) {
	s.mu.Lock()
	closing := []*contents{old}
	if committed && s.log.replacementsCommitted() {
		closing, s.retired = append(s.retired, old), nil
	} else if !committed {
		closing, s.retired = nil, append(s.retired, old)
	}
	s.mu.Unlock()
	for _, c := range closing {
		c.Close()
	}
}

// Discard gives the draft up.
func (d *Draft) Discard() {
	close(d.contents.decided)
	d.contents.Close()
}
