// Package policies names the strategies by which a full cache makes room.
//
// A strategy is consulted only after overdue items have given up their slots,
// and it picks among the items already held, never the one being written.
package policies

import (
	"fmt"
	"strings"
)

// Strategy says which item is kicked out of a full cache.
type Strategy int

const (
	// NoAdd kicks out nothing: the write is refused.
	NoAdd Strategy = iota
	// ClosestTTL kicks out the item with the earliest deadline. Items without
	// a deadline go last, oldest first.
	ClosestTTL
	// OldestFirst kicks out the value written longest ago.
	OldestFirst
	// NewestFirst kicks out the value written last.
	NewestFirst
	// LRU kicks out exactly the item least recently read, written or touched.
	// To keep that order, its reads take a lock.
	LRU
	// S3FIFO is the scan-resistant algorithm of Yang et al., SOSP 2023. It
	// usually hits more often than LRU, and its reads take no lock.
	S3FIFO
)

var names = [...]string{"NO_ADD", "CLOSEST_TTL", "OLDEST_FIRST", "NEWEST_FIRST", "LRU", "S3_FIFO"}

func (s Strategy) known() bool { return s >= 0 && int(s) < len(names) }

// String returns the text form, such as "CLOSEST_TTL".
func (s Strategy) String() string {
	if !s.known() {
		return fmt.Sprintf("Strategy(%d)", int(s))
	}
	return names[s]
}

// MarshalText returns the text form, or an error for an undefined strategy.
func (s Strategy) MarshalText() ([]byte, error) {
	if !s.known() {
		return nil, fmt.Errorf("unknown strategy %d", int(s))
	}
	return []byte(names[s]), nil
}

// UnmarshalText reads a text form in any letter case, with "-" or "_" between
// the words. "REJECT" is another name for NoAdd.
func (s *Strategy) UnmarshalText(text []byte) error {
	want := fold(string(text))
	if want == "REJECT" {
		*s = NoAdd
		return nil
	}
	for i, name := range names {
		if fold(name) == want {
			*s = Strategy(i)
			return nil
		}
	}
	return fmt.Errorf("unknown strategy %q: want REJECT, %s", text, strings.Join(names[:], ", "))
}

var separators = strings.NewReplacer("-", "", "_", "")

func fold(name string) string {
	return strings.ToUpper(separators.Replace(strings.TrimSpace(name)))
}
