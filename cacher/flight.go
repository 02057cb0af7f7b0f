package cacher

import (
	"context"
	"slices"
	"time"
)

// flight is the callers that wait for one key's value, and the loads that run for them.
// Its methods, and those of shard in this file, need the shard's lock.
//
// A hung load cannot be told from a slow one. So it is left to run, and once a caller has
// given up, the next one starts another attempt. The pauses between attempts double.
type flight[V any] struct {
	waiters  int
	patience time.Duration // the longest of any caller, up to maxPatience
	gaveUp   bool          // a caller has, since the last attempt began

	attempts []*attempt[V] // those not cancelled, oldest first
	running  int           // cancelled ones included
	began    instant       // of the last attempt
	pause    time.Duration // from then until the next may begin
	thinned  chan struct{} // closed when one ends; nil while nobody waits for that

	discarded bool // a write came first, so no result is stored and no caller joins
	settled   bool // value and err are set
	done      chan struct{}
	value     V
	err       error
}

// attempt is one call of a load function.
type attempt[V any] struct {
	cancel context.CancelFunc
	failed chan struct{} // closed if it fails while others go on
	value  V
	err    error
}

const (
	maxPatience = time.Second // so that one hasty caller in a stampede starts no second load
	maxPause    = time.Minute
	maxAttempts = 4
)

// join reports whether the new caller is to begin an attempt. If there is none to wait for,
// but too many that were cancelled still run, it returns how long the caller must hold off.
func (f *flight[V]) join(now instant, patience time.Duration) (begin bool, holdOff time.Duration) {
	f.waiters++
	f.patience = max(f.patience, patience)
	since := time.Duration(now - f.began)
	switch {
	case len(f.attempts) > 0:
		return f.gaveUp && since >= max(f.pause, f.patience), 0
	case f.running < maxAttempts || since >= f.pause:
		return true, 0
	case f.thinned == nil:
		f.thinned = make(chan struct{})
	}
	return false, f.pause - since
}

func (f *flight[V]) begin(ctx context.Context, now instant) (context.Context, *attempt[V]) {
	f.pause = 0
	if f.running > 0 {
		f.pause = 2 * min(time.Duration(now-f.began), maxPause/2)
	}
	if len(f.attempts) == maxAttempts { // the oldest stays, in case all are just slow
		f.cancel(1, 2)
	}
	ctx, cancel := context.WithCancel(ctx)
	f.attempts = append(f.attempts, &attempt[V]{cancel: cancel, failed: make(chan struct{})})
	f.running++
	f.began, f.gaveUp = now, false
	return ctx, f.newest()
}

func (f *flight[V]) newest() *attempt[V] { return f.attempts[len(f.attempts)-1] }

// cancel gives up attempts[from:to]. One that succeeds all the same still lands, but the
// error of one that fails reaches nobody.
func (f *flight[V]) cancel(from, to int) {
	for _, a := range f.attempts[from:to] {
		a.cancel()
	}
	f.attempts = slices.Delete(f.attempts, from, to)
}

// end gives the error of an attempt that failed to the callers who came for it, or to all if
// no other attempt is left.
func (f *flight[V]) end(a *attempt[V]) {
	f.running--
	if f.thinned != nil {
		close(f.thinned)
		f.thinned = nil
	}
	switch i := slices.Index(f.attempts, a); {
	case i < 0:
	case len(f.attempts) == 1:
		f.answer(a.value, a.err)
	default:
		f.cancel(i, i+1)
		close(a.failed)
	}
}

func (f *flight[V]) leave(gaveUp bool) {
	f.gaveUp = f.gaveUp || gaveUp
	f.waiters--
	if f.waiters == 0 {
		f.cancel(0, len(f.attempts))
	}
}

// settle sets the answer. The caller must then close done.
func (f *flight[V]) settle(value V, err error) {
	f.settled, f.value, f.err = true, value, err
	f.cancel(0, len(f.attempts))
}

func (f *flight[V]) answer(value V, err error) {
	f.settle(value, err)
	close(f.done)
}

// flightFor returns the flight that a new caller is to join.
func (s *shard[K, V]) flightFor(key K) *flight[V] {
	if flights := s.flights[key]; len(flights) > 0 && !flights[len(flights)-1].discarded {
		return flights[len(flights)-1]
	}
	if s.flights == nil {
		s.flights = map[K][]*flight[V]{}
	}
	f := &flight[V]{done: make(chan struct{})}
	s.flights[key] = append(s.flights[key], f)
	return f
}

// forgetFlights drops those of the key's flights that can serve neither a caller nor the cache.
func (s *shard[K, V]) forgetFlights(key K) {
	flights := slices.DeleteFunc(s.flights[key], func(f *flight[V]) bool {
		return f.settled || f.waiters == 0 && (f.discarded || f.running == 0)
	})
	if len(flights) > 0 {
		s.flights[key] = flights
	} else if delete(s.flights, key); len(s.flights) == 0 {
		s.flights = nil // a map never shrinks
	}
}

func (s *shard[K, V]) discardLoads() {
	for key, flights := range s.flights {
		for _, f := range flights {
			f.discarded = true
		}
		s.forgetFlights(key)
	}
}

func (s *shard[K, V]) failLoads(err error) {
	var zero V
	for _, flights := range s.flights {
		for _, f := range flights {
			f.answer(zero, err)
		}
	}
	s.flights = nil
}
