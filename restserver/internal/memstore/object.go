package memstore

import (
	"math/rand/v2"
	"sync/atomic"
	"time"

	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/restserver/internal/store"
)

// object is the cache's value. A Touch changes ttl and hooks in place, since it
// must not make the value younger.
type object struct {
	store.Value
	id      uint64 // names this object's deliveries, also across a restart
	version uint64
	ttl     atomic.Int64
	hooks   atomic.Pointer[store.Hooks] // nil if there are none
}

type entry = cacher.Entry[string, *object]

func newObject(v store.Value, version uint64, ttl time.Duration, hooks store.Hooks) *object {
	o := &object{Value: v, id: rand.Uint64(), version: version}
	o.set(ttl, hooks)
	return o
}

func (o *object) set(ttl time.Duration, hooks store.Hooks) {
	o.ttl.Store(int64(ttl))
	if hooks != (store.Hooks{}) {
		named := hooks // a copy, so that only this path allocates
		o.hooks.Store(&named)
	}
}

func (o *object) ownTTL() time.Duration { return time.Duration(o.ttl.Load()) }

func (o *object) ownHooks() store.Hooks {
	if hooks := o.hooks.Load(); hooks != nil {
		return *hooks
	}
	return store.Hooks{}
}

func itemOf(e entry) store.Item {
	return store.Item{Key: e.Key, Value: e.Value.Value, Deadline: e.Deadline, Version: e.Value.version}
}

func live(deadline, now time.Time) bool { return deadline.IsZero() || now.Before(deadline) }

// deadlineOf is zero for a TTL that never ends.
func deadlineOf(ttl time.Duration, now time.Time) time.Time {
	if ttl == cacher.Forever {
		return time.Time{}
	}
	return now.Add(max(ttl, 0))
}

// versionAfter returns the version for a value that is written now.
func versionAfter(last uint64, now time.Time) uint64 {
	return max(last+1, uint64(max(now.UnixMicro(), 0)))
}
