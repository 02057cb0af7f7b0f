package handlers

import (
	"bytes"
	"cmp"
	"errors"
	"maps"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/cacherkit/cacherkit/internal/memstore"
	"github.com/cacherkit/cacherkit/internal/store"
	"github.com/cacherkit/cacherkit/restserver/internal/wire"
)

// Extension is a user's command. It runs inside a transaction.
type Extension func(*Call) error

// Call is one request to an Extension. Each operation fails if the built-in command
// that it stands for is disabled, or the extension has returned.
type Call struct {
	Args      []wire.Arg
	Request   *http.Request
	Namespace string

	server  *Server
	command *commandCall
	tx      memstore.Tx
	ended   atomic.Bool
	own     *bufferedResponse
}

func (s *Server) extend(c *commandCall, extension Extension) error {
	call := &Call{Args: c.args, Request: c.r, Namespace: c.ns.Name, server: s, command: c}
	var failed error
	err := c.ns.Memory.Transact(func(tx memstore.Tx) {
		call.tx = tx
		defer call.ended.Store(true)
		failed = extension(call)
	})
	if err != nil {
		return err
	}
	if call.own == nil || failed != nil {
		return c.reply(c.exchange, failed)
	}
	maps.Copy(c.Header(), call.own.header)
	c.WriteHeader(cmp.Or(call.own.status, http.StatusOK))
	_, err = call.own.WriteTo(c.exchange)
	return err
}

func (c *Call) check(command string) error {
	if c.ended.Load() {
		return errors.New("the transaction has ended")
	}
	return c.server.allowed(command)
}

// Do runs an operation in the name of a command.
func (c *Call) Do(command, key string, op store.Op) (store.Result, error) {
	if err := cmp.Or(c.check(command), c.command.checkKey(key)); err != nil {
		return store.Result{}, err
	}
	op.Key = key
	r := c.tx.Do(op)
	c.command.ns.Metrics.Did(op.Kind, &r)
	return r, r.Err
}

// Set is the command set.
func (c *Call) Set(key string, data []byte, contentType string) error {
	contentType, err := checkContentType(contentType)
	if err == nil {
		_, err = c.Do("set", key, c.server.setOp(data, contentType))
	}
	return err
}

// Incr is the command incr.
func (c *Call) Incr(key string, n int64) (store.Result, error) {
	return c.Do("incr", key, c.server.incrOp(n))
}

// Expire is the command expire or unexpire.
func (c *Call) Expire(command, key string, ttl time.Duration) error {
	_, err := c.Do(command, key, expireOp(ttl))
	return err
}

// Keys is the command keys.
func (c *Call) Keys() (keys []string, err error) {
	if err := c.check("keys"); err != nil {
		return nil, err
	}
	for item := range c.tx.Items() {
		keys = append(keys, item.Key)
	}
	return keys, nil
}

// Reply adds an answer to the envelope. Without data or a type it is null.
func (c *Call) Reply(index int, data []byte, contentType string) {
	if data == nil && contentType == "" {
		c.command.add(jsonNull)
	} else {
		c.command.addValue(index, data, contentType)
	}
}

// Fail adds an error to the envelope.
func (c *Call) Fail(index int, err error) { c.command.fail(index, err) }

// ResponseWriter takes the place of the envelope, and is sent after the transaction.
func (c *Call) ResponseWriter() http.ResponseWriter {
	if c.own == nil {
		c.own = &bufferedResponse{header: http.Header{}}
	}
	return c.own
}

type bufferedResponse struct {
	bytes.Buffer
	header http.Header
	status int
}

func (b *bufferedResponse) Header() http.Header    { return b.header }
func (b *bufferedResponse) WriteHeader(status int) { b.status = cmp.Or(b.status, status) }
