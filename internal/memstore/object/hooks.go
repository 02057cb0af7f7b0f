package object

import (
	"strings"
	"sync"
	"sync/atomic"

	"github.com/cacherkit/cacherkit/internal/store"
)

// hookNumbers numbers the pairs of webhook names from 1, since a packed object can hold no
// pointer. They are few: a client can name only those that are configured.
var hookNumbers struct {
	mu      sync.Mutex // guards numbers, and is held to add to pairs
	numbers map[store.Hooks]uint32
	pairs   atomic.Pointer[[]store.Hooks]
}

// numberOfHooks keeps no reference to the names.
func numberOfHooks(hooks store.Hooks) uint32 {
	if hooks == (store.Hooks{}) {
		return 0
	}
	t := &hookNumbers
	t.mu.Lock()
	defer t.mu.Unlock()
	if n := t.numbers[hooks]; n != 0 {
		return n
	}
	if t.numbers == nil {
		t.numbers = map[store.Hooks]uint32{}
		t.pairs.Store(&[]store.Hooks{})
	}
	own := store.Hooks{OnTimeout: strings.Clone(hooks.OnTimeout), OnKickout: strings.Clone(hooks.OnKickout)}
	pairs := append(*t.pairs.Load(), own)
	t.pairs.Store(&pairs)
	t.numbers[own] = uint32(len(pairs))
	return uint32(len(pairs))
}

func hooksOfNumber(n uint32) store.Hooks {
	if n == 0 {
		return store.Hooks{}
	}
	return (*hookNumbers.pairs.Load())[n-1]
}
