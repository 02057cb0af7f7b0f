package state

import (
	"cmp"
	"iter"
	"maps"
	"slices"
	"sync"

	"github.com/cacherkit/cacherkit/internal/memstore/object"
	"github.com/cacherkit/cacherkit/internal/store"
)

// Copy lets the items be copied while the state goes on changing, since a large table would hold
// up writers for too long. It notes what changes meanwhile, to be merged in at the end.
type Copy struct {
	table   *Table
	size    int64
	copied  []copied
	changed map[string]copied // without an object if the item has left
	writes  int64
	sort    sync.Once
}

type copied struct {
	object.Still
	written int64 // orders the keys by their last write
}

func byWrite(a, b copied) int { return cmp.Compare(a.written, b.written) }

// BeginCopy must be followed by Take and EndCopy.
func (s *State) BeginCopy() *Copy {
	c := &Copy{table: s.Table(), size: s.Table().used.Items, changed: map[string]copied{}}
	s.copies = append(s.copies, c)
	return c
}

// Take does the copying. It is safe at any time, and takes no lock.
func (c *Copy) Take() {
	c.copied = make([]copied, 0, c.size+c.size/16)
	for written, e := range c.table.inside.All {
		c.copied = append(c.copied, copied{object.StillOf(e), written})
	}
}

func (c *Copy) note(change Change) {
	switch key := change.Item.Key; change.Kind {
	case Written:
		c.writes++
		c.changed[key] = copied{object.StillOf(change.Item), c.writes}
	case Touched:
		c.changed[key] = copied{object.StillOf(change.Item), c.changed[key].written}
	case Removed, Left:
		c.changed[key] = copied{}
	default:
	}
}

// EndCopy returns the items as they are now, overdue ones included, oldest value first. No later change
// shows in them, and each is valid only until the next.
func (s *State) EndCopy(c *Copy) iter.Seq[object.Entry] {
	s.copies = slices.DeleteFunc(s.copies, func(other *Copy) bool { return other == c })
	if c.table != s.Table() { // a flush or a restore came between
		c = &Copy{table: s.Table(), size: s.Table().used.Items}
		c.Take()
	}
	return c.merge
}

// merge yields the copy with the latest of the keys that changed. A value that the copy has keeps
// its place, and any other is newer than the whole copy.
func (c *Copy) merge(yield func(object.Entry) bool) {
	c.sort.Do(func() { slices.SortFunc(c.copied, byWrite) })
	rest, view := maps.Clone(c.changed), object.Wrap(store.Value{})
	for i := range c.copied {
		still := c.copied[i].Still
		if now, changed := c.changed[still.Key]; changed {
			if now.Object != still.Object {
				continue
			}
			delete(rest, still.Key)
			still = now.Still
		}
		if !yield(still.In(view)) {
			return
		}
	}
	for _, e := range slices.SortedFunc(maps.Values(rest), byWrite) {
		if e.Object != nil && !yield(e.In(view)) {
			return
		}
	}
}
