package restserver

import (
	"cmp"
	"errors"
	"sync/atomic"
	"time"

	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/restserver/internal/memstore"
	"github.com/cacherkit/cacherkit/restserver/internal/store"
)

// ErrFull is the error of a [Tx] write for which there is no room.
var ErrFull = store.ErrFull

// Tx is a namespace while an [Extension] has it to itself. Each method does what
// the built-in command of its name does, and fails if that command is disabled.
// It is for the extension's own goroutine.
type Tx struct {
	server *Server
	x      *exchange
	tx     memstore.Tx
	ended  atomic.Bool
}

func (t *Tx) check(command string) error {
	if t.ended.Load() {
		return errors.New("the transaction has ended")
	}
	return t.server.allowed(command)
}

func (t *Tx) do(command, key string, op store.Op) (store.Result, error) {
	if err := cmp.Or(t.check(command), t.x.checkKey(key)); err != nil {
		return store.Result{}, err
	}
	op.Key = key
	r := t.tx.Do(op)
	t.x.ns.metrics.Did(op.Kind, &r)
	return r, r.Err
}

// Get returns the key's value, and whether it has one.
func (t *Tx) Get(key string) (Value, bool, error) {
	r, err := t.do("get", key, store.Op{Kind: store.Get})
	return Value{r.Item.Data, r.Item.ContentType}, r.Found, err
}

// Set stores the value. An existing deadline stays.
func (t *Tx) Set(key string, v Value) error {
	contentType, err := checkContentType(v.ContentType)
	if err == nil {
		_, err = t.do("set", key, t.server.setOp(v.Data, contentType))
	}
	return err
}

// Del removes the key, if it is there.
func (t *Tx) Del(key string) error {
	_, err := t.do("del", key, store.Op{Kind: store.Delete})
	return err
}

// Incr adds n, which may be negative, and returns the sum.
func (t *Tx) Incr(key string, n int64) (int64, error) {
	r, err := t.do("incr", key, t.server.incrOp(n))
	if err != nil {
		return 0, err
	}
	sum, _ := store.ParseInteger(r.Item.Data)
	return sum, nil
}

// Expire gives the key a new TTL. One of 0 or less expires it now.
func (t *Tx) Expire(key string, ttl time.Duration) error {
	_, err := t.do("expire", key, expireOp(ttl))
	return err
}

// Unexpire removes the key's deadline.
func (t *Tx) Unexpire(key string) error {
	_, err := t.do("unexpire", key, expireOp(cacher.Forever))
	return err
}

// Keys returns every key, oldest first.
func (t *Tx) Keys() ([]string, error) {
	if err := t.check("keys"); err != nil {
		return nil, err
	}
	var keys []string
	for item := range t.tx.Items() {
		keys = append(keys, item.Key)
	}
	return keys, nil
}
