package store

import (
	"slices"
	"time"
)

// Kind is what an operation does.
type Kind uint8

const (
	// Get reads the item, and counts as a use.
	Get Kind = iota
	// Put stores Value with TTL and Hooks.
	Put
	// Delete removes the item, and returns it.
	Delete
	// Touch restarts a live item's TTL and replaces the Hooks that are named.
	// A TTL of 0 is the item's own.
	Touch
	// Incr adds Delta to an integer, and stores the sum as Put does with
	// KeepDeadline. A missing key counts as 0.
	Incr
	// Cancel is Delete, and also withdraws an overdue or held item's delivery to the Callback
	// unless that is running. Such an item counts as found.
	Cancel
	// Look is Get, but also finds an item that is overdue, or is held for the Callback's verdict. It counts as no use.
	Look
)

// Op is one operation on one key.
type Op struct {
	Kind  Kind
	Key   string
	Value Value
	// TTL may be cacher.Forever. A negative one makes the item overdue at once.
	TTL time.Duration
	// Until, if set, is a Put's deadline. The time left until then takes the place of TTL. It is a time of day, unless it has a monotonic reading.
	Until time.Time
	// OwnTTL, if set, is the TTL that a Put's item keeps for later. Its deadline is then Until, and TTL must be cacher.Forever.
	OwnTTL time.Duration
	Hooks  Hooks
	// KeepDeadline lets a live item keep its deadline, its TTL, and the hooks
	// that are not named.
	KeepDeadline bool
	Delta        int64
	If           Condition // for all kinds but Get
}

// Any stands for every ETag in a Condition.
const Any = "*"

// Condition is If-Match, If-None-Match and if_version. A zero field asks nothing.
type Condition struct {
	Match, NoneMatch []string
	// Version is also met, in a Delete, by an item that is held for its verdict.
	Version uint64
	// Unchanged asks that a Look would find the same again. It goes without the fields above.
	Unchanged *Sighting
}

// Sighting is what a Look has found. The zero Sighting is no item.
type Sighting struct {
	Version  uint64
	Deadline time.Time
	Overdue  bool
}

// Equal reports whether nothing has changed from one to the other.
func (s *Sighting) Equal(other *Sighting) bool {
	return s.Version == other.Version && s.Deadline.Equal(other.Deadline) && s.Overdue == other.Overdue
}

// IsZero reports whether the condition asks nothing.
func (c Condition) IsZero() bool {
	return len(c.Match)+len(c.NoneMatch) == 0 && c.Version == 0 && c.Unchanged == nil
}

// Holds tests the key's live item, or the zero Item if there is none.
func (c Condition) Holds(item Item) bool {
	in := func(list []string) bool {
		return item.ETag != "" && (slices.Contains(list, item.ETag) || slices.Contains(list, Any))
	}
	return (len(c.Match) == 0 || in(c.Match)) && !in(c.NoneMatch) && (c.Version == 0 || c.Version == item.Version)
}

// Result is the outcome of an Op.
type Result struct {
	Err   error // one of this package's errors; then nothing has changed
	Found bool  // the key had a live item beforehand
	// Item is the item as Get, Delete or Cancel found it, or as a write left it. Touch
	// need not return the data, nor need a removal in a batch. A Program's writes need return only Err and Found.
	Item Item
	Now  time.Time // by the store's clock
	// Unreadable says, for a Cancel, that Query.Unreadable may find deliveries for the key.
	Unreadable bool

	// A Look also gives the item's own TTL, and whether it is no longer live.
	TTL     time.Duration
	Overdue bool
}

// Sighting is for the result of a Look.
func (r *Result) Sighting() *Sighting { return &Sighting{r.Item.Version, r.Item.Deadline, r.Overdue} }
