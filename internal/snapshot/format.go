// Package snapshot streams the file format that cacher's snapshots and the
// server's backups share: lines of JSON with a header, one line per item, and a
// trailer with the SHA-256 of the lines before it. docs/snapshots.md specifies it.
package snapshot

import (
	"errors"
	"fmt"
	"hash"
	"time"
)

// ErrBad is cacher.ErrBadSnapshot.
var ErrBad = errors.New("cacher: bad snapshot")

// Record is one item.
type Record[K comparable, V any] struct {
	Key      K
	Value    V
	Deadline time.Time     // zero if there is none
	TTL      time.Duration // 0 if there is none
}

const (
	formatName    = "cacher-snapshot"
	formatVersion = 1
	trailerPrefix = `{"items":`
	bufferSize    = 64 << 10
)

type header struct {
	Format  string    `json:"format"`
	Version int       `json:"version"`
	Taken   time.Time `json:"taken"`
}

type itemLine[K comparable, V any] struct {
	Key         *K            `json:"key,omitempty"`
	KeyBase64   []byte        `json:"keyBase64,omitempty"`
	Value       *V            `json:"value,omitempty"`
	ValueBase64 []byte        `json:"valueBase64,omitempty"`
	Deadline    time.Time     `json:"deadline,omitzero"`
	TTL         time.Duration `json:"ttl,omitzero"`
}

func trailer(items int, sum hash.Hash) string {
	return fmt.Sprintf("%s%d,\"sha256\":\"%x\"}\n", trailerPrefix, items, sum.Sum(nil))
}
