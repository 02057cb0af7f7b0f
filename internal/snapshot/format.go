// Package snapshot streams the file format that cacher's snapshots and the
// server's backups share: lines of JSON with a header, one line per item, and a
// trailer with the SHA-256 of the lines before it. docs/contributing/formats.md specifies it.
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
	Written  time.Time     // zero if it is not known
}

const (
	formatName    = "cacher-snapshot"
	trailerPrefix = `{"items":`
	bufferSize    = 64 << 10
)

// A file has the first version unless it may need the fields that the second adds.
const firstVersion, secondVersion = 1, 2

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

	// Since version 2.
	KeyLocal bool      `json:"keyLocal,omitzero"`
	Written  time.Time `json:"written,omitzero"`
}

func trailer(items int, sum hash.Hash) string {
	return fmt.Sprintf("%s%d,\"sha256\":\"%x\"}\n", trailerPrefix, items, sum.Sum(nil))
}
