package restserver

import (
	"time"

	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/internal/store"
	"github.com/cacherkit/cacherkit/restserver/internal/handlers"
)

// ErrFull is the error of a [Tx] write for which there is no room.
var ErrFull = store.ErrFull

// Tx is a namespace while an [Extension] has it to itself. Each method does what
// the built-in command of its name does, and fails if that command is disabled.
// It is for the extension's own goroutine.
type Tx struct{ call *handlers.Call }

// Get returns the key's value, and whether it has one.
func (t *Tx) Get(key string) (Value, bool, error) {
	r, err := t.call.Do("get", key, store.Op{Kind: store.Get})
	return Value{r.Item.Data, r.Item.ContentType}, r.Found, err
}

// Set stores the value. An existing deadline stays.
func (t *Tx) Set(key string, v Value) error { return t.call.Set(key, v.Data, v.ContentType) }

// Del removes the key, if it is there.
func (t *Tx) Del(key string) error {
	_, err := t.call.Do("del", key, store.Op{Kind: store.Delete})
	return err
}

// Incr adds n, which may be negative, and returns the sum.
func (t *Tx) Incr(key string, n int64) (int64, error) {
	r, err := t.call.Incr(key, n)
	if err != nil {
		return 0, err
	}
	sum, _ := store.ParseInteger(r.Item.Data)
	return sum, nil
}

// Expire gives the key a new TTL. One of 0 or less expires it now.
func (t *Tx) Expire(key string, ttl time.Duration) error { return t.call.Expire("expire", key, ttl) }

// Unexpire removes the key's deadline.
func (t *Tx) Unexpire(key string) error { return t.call.Expire("unexpire", key, cacher.Forever) }

// Keys returns every key, oldest first.
func (t *Tx) Keys() ([]string, error) { return t.call.Keys() }
