package client

import (
	"context"
	"encoding/json"
	"errors"
	"strconv"
	"time"
)

// Commands is the RESTCache commands. Each call is one atomic batch, whose keys
// must be distinct. A key that fails gives a [KeyError], and stops no other.
type Commands struct{ client *Client }

// Commands returns the commands for the client's namespace.
func (c *Client) Commands() Commands { return Commands{c} }

func (c Commands) run(ctx context.Context, command string, args []Arg) error {
	_, err := c.send(ctx, command, args)
	return err
}

// Ping checks that the namespace is served.
func (c Commands) Ping(ctx context.Context) error { return c.run(ctx, "ping", nil) }

// Set stores the values. Existing deadlines stay.
func (c Commands) Set(ctx context.Context, args ...Arg) error { return c.run(ctx, "set", args) }

// Get returns a value per key: null if it is absent, and nil if it failed.
func (c Commands) Get(ctx context.Context, keys ...string) ([]json.RawMessage, error) {
	return perKey[json.RawMessage](ctx, c, "get", keyArgs(keys))
}

// Del removes the keys that are there.
func (c Commands) Del(ctx context.Context, keys ...string) error {
	return c.run(ctx, "del", keyArgs(keys))
}

// Incr adds each amount, or 1 for a nil one, and returns a sum per key.
func (c Commands) Incr(ctx context.Context, amounts ...Arg) ([]int64, error) {
	return perKey[int64](ctx, c, "incr", amounts)
}

// Decr is Incr, but subtracts.
func (c Commands) Decr(ctx context.Context, amounts ...Arg) ([]int64, error) {
	return perKey[int64](ctx, c, "decr", amounts)
}

// Expire gives the keys a new TTL. One of 0 or less expires them now.
func (c Commands) Expire(ctx context.Context, ttl time.Duration, keys ...string) error {
	if ttl == Forever {
		return c.Unexpire(ctx, keys...)
	}
	args := keyArgs(keys)
	for i := range args {
		args[i].Value = strconv.AppendFloat(nil, float64(ttl)/float64(time.Millisecond), 'f', -1, 64)
	}
	return c.run(ctx, "expire", args)
}

// Unexpire removes the keys' deadlines.
func (c Commands) Unexpire(ctx context.Context, keys ...string) error {
	return c.run(ctx, "unexpire", keyArgs(keys))
}

// Random returns a random key, or ErrNotFound if there is none.
func (c Commands) Random(ctx context.Context) (string, error) {
	key, err := first[string](ctx, c, "random")
	if key == "" && err == nil {
		err = ErrNotFound
	}
	return key, err
}

// Keys returns every key, oldest first.
func (c Commands) Keys(ctx context.Context) ([]string, error) {
	response, err := c.Do(ctx, "keys")
	keys := make([]string, len(response))
	for i, raw := range response {
		if decodeErr := json.Unmarshal(raw, &keys[i]); decodeErr != nil {
			return nil, errors.Join(err, decodeErr)
		}
	}
	return keys, err
}

// Stats returns the JSON object of the stats command.
func (c Commands) Stats(ctx context.Context) (json.RawMessage, error) {
	return first[json.RawMessage](ctx, c, "stats")
}

// Backup writes a backup and returns its name.
func (c Commands) Backup(ctx context.Context) (string, error) { return first[string](ctx, c, "backup") }

// Restore replaces the namespace's contents with a backup's.
func (c Commands) Restore(ctx context.Context, backup string) error {
	return c.run(ctx, "restore", []Arg{{Key: backup}})
}

// Dump returns the keys and values of a backup, or of the namespace for "".
func (c Commands) Dump(ctx context.Context, backup string) (map[string]json.RawMessage, error) {
	if backup == "" {
		return first[map[string]json.RawMessage](ctx, c, "dump")
	}
	return first[map[string]json.RawMessage](ctx, c, "dump", Arg{Key: backup})
}

// Flush removes every key.
func (c Commands) Flush(ctx context.Context) error { return c.run(ctx, "flush", nil) }
