package store

import (
	"crypto/sha1" // for ETags: it is the only hash that Redis scripts have
	"encoding/hex"
	"fmt"
	"strconv"
	"strings"
	"time"
)

// The content types that the server gives to values itself.
const (
	JSON = "application/json"
	Text = "text/plain; charset=utf-8"
	// Binary is for bytes that are not text.
	Binary = "application/octet-stream"
)

// Value is what is stored. Its Data must not be modified.
type Value struct {
	Data        []byte
	ContentType string
	ETag        string // with its quotes
}

// NewValue derives the ETag from the content, so that it is the same in every
// store and process.
func NewValue(data []byte, contentType string) Value {
	var buf [128]byte // so that only the ETag is allocated
	h := sha1.New()
	h.Write(append(append(buf[:0], contentType...), '\n'))
	h.Write(data)
	sum := h.Sum(buf[:0])
	etag := hex.AppendEncode(append(sum[len(sum):], '"'), sum[:10])
	return Value{data, contentType, string(append(etag, '"'))}
}

// Callback is the hook that stands for a Go program's timeout callback. No webhook can have this
// name. Outbox says how the two differ.
const Callback = "@go"

// Hooks names webhooks; "" is none.
type Hooks struct{ OnTimeout, OnKickout string }

// Len is the length of both names.
func (h Hooks) Len() int64 { return int64(len(h.OnTimeout) + len(h.OnKickout)) }

// Over returns old with the hooks that h names in place of its own.
func (h Hooks) Over(old Hooks) Hooks {
	if h.OnTimeout != "" {
		old.OnTimeout = h.OnTimeout
	}
	if h.OnKickout != "" {
		old.OnKickout = h.OnKickout
	}
	return old
}

// Item is a key with its value.
type Item struct {
	Key string
	Value
	Deadline time.Time // zero if there is none
	// Version is higher for each new value in a shard. It is no less than the time of the
	// write in microseconds, so that it also rises across a loss of data.
	Version uint64
	Hooks   Hooks // its own, without those of the namespace
}

// Tagged returns the item with its ETag, if that was left out.
func (item Item) Tagged() Item {
	if item.ETag == "" {
		item.Value = NewValue(item.Data, item.ContentType)
	}
	return item
}

// ItemOverhead is roughly what a store spends on an item besides its bytes. It
// counts against the byte limit, so that tiny items cannot fill the memory.
const ItemOverhead = 300

// Cost is what an item counts against the byte limit.
func Cost(key string, v Value) int64 {
	return int64(len(key) + len(v.Data) + len(v.ContentType) + ItemOverhead)
}

// CheckSize refuses an item that could never fit under the limit.
func CheckSize(key string, v Value, limit int64) error {
	if cost := Cost(key, v); cost > limit {
		return fmt.Errorf("%w: its key of %d bytes and value of %d count as %d, and the limit is %d", ErrTooLarge, len(key), len(v.Data), cost, limit)
	}
	return nil
}

// ParseInteger reads a decimal integer, bare or in quotes, with any space around.
func ParseInteger(data []byte) (int64, bool) {
	if len(data) > 64 {
		return 0, false
	}
	text := strings.Trim(string(data), " \t\r\n")
	if len(text) > 2 && text[0] == '"' && text[len(text)-1] == '"' {
		text = text[1 : len(text)-1]
	}
	n, err := strconv.ParseInt(text, 10, 64)
	return n, err == nil
}
