package memstore

import (
	"errors"
)

// change is one step of the store's state. The kinds are:
//
//	write, touch, removal    what a client does to a key, or a verdict (items.go)
//	departure                a timeout or a kickout (items.go)
//	answer, retry, discard   what becomes of a delivery (deliveries.go)
//	replacement              a flush, a restore or the load at start (draft.go)
type change interface {
	// applyTo needs mu. If it fails, only the changes that it applied in turn were made.
	applyTo(*Store) error
}

// apply is the one way in which the store changes. It needs mu.
func (s *Store) apply(c change) error {
	err := c.applyTo(s)
	if err == nil {
		s.changes++
	}
	return err
}

// errOverdue means that the item that a change was made for has fallen due since.
var errOverdue = errors.New("the item has just fallen due")
