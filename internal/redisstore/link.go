package redisstore

import (
	"errors"
	"sync"
	"sync/atomic"
	"time"
)

// This file has what a process has measured of the way to Redis.

var processStart = time.Now()

// redisTime follows the clock of a shard's server, and how far away that is. Until it has seen the clock, it takes it for 1970.
type redisTime struct {
	mu       sync.Mutex   // held to change the fields
	offset   atomic.Int64 // Redis's time at processStart, in microseconds, or a little less
	quickest atomic.Int64 // of the recent round trips
}

// saw takes the time from a reply that has just come. Redis read it between sent and now.
func (r *redisTime) saw(micros int64, sent time.Time) {
	took := time.Since(sent)
	most := micros - sent.Sub(processStart).Microseconds()
	least := most - took.Microseconds()
	r.mu.Lock()
	defer r.mu.Unlock()
	if offset := r.offset.Load(); offset < least || offset > most {
		r.offset.Store(least)
	}
	if before := r.roundTrip(); before > 0 {
		took = min(took, before+before/256)
	}
	r.quickest.Store(int64(took))
}

// atLeast returns a time that Redis's clock will have reached at t.
func (r *redisTime) atLeast(t time.Time) int64 {
	return r.offset.Load() + t.Sub(processStart).Microseconds()
}

func (r *redisTime) roundTrip() time.Duration { return time.Duration(r.quickest.Load()) }

// window is how many bytes of values to claim or write at once. It shrinks on a slow link, so that a claim
// arrives well within its lease, and a write before its last moment.
type window struct {
	timeout time.Duration
	bytes   atomic.Int64

	mu       sync.Mutex // guards the fields below
	underWay int        // bytes of requests, from all shards
	waiting  []request  // oldest first
}

type request struct {
	bytes int
	turn  chan error
}

// smallRequest is the size up to which a request does not wait for the window, so that large values hold up no others.
const smallRequest = 4 << 10

// send calls do once the requests that are under way leave room in the window.
func (w *window) send(bytes int, do func() error) error {
	if bytes <= smallRequest {
		return do()
	}
	turn := make(chan error, 1)
	w.mu.Lock()
	w.waiting = append(w.waiting, request{bytes, turn})
	w.admit(nil)
	w.mu.Unlock()
	if err := <-turn; err != nil {
		return err
	}
	began := time.Now()
	err := do()
	w.mu.Lock()
	defer w.mu.Unlock()
	w.moved(w.underWay, began)
	w.underWay -= bytes
	var hang inDoubt
	if errors.As(err, &hang) && time.Since(began) > w.timeout/2 { // those that wait have waited for it too
		w.admit(hang.error)
	}
	w.admit(nil)
	return err
}

// admit starts the requests that fit, or fails them all. It needs mu.
func (w *window) admit(failure error) {
	for ; len(w.waiting) > 0 && (failure != nil || w.underWay < w.size()); w.waiting = w.waiting[1:] {
		if w.waiting[0].turn <- failure; failure == nil {
			w.underWay += w.waiting[0].bytes
		}
	}
}

const leastWindow, firstWindow = stepBytes / 64, stepBytes / 16

func (w *window) size() int { return int(w.bytes.Load()) }

// moved hears of a transfer that has just ended.
func (w *window) moved(bytes int, began time.Time) {
	size, took := w.size(), time.Since(began)
	if took > w.timeout/4 {
		w.bytes.Store(int64(max(min(size, bytes)/2, leastWindow)))
	} else if took < w.timeout/8 && bytes > size/2 {
		w.bytes.Store(int64(min(2*size, stepBytes)))
	}
}
