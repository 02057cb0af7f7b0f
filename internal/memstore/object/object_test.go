package object

import (
	"bytes"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/internal/store"
)

func TestAnObjectKeepsItsValueAtEachBoundOfPacking(t *testing.T) {
	lengths := []int{0, 1, 8, 249, 250, 251, 255, 256}
	types := slices.Clone(CommonTypes[:])
	for _, n := range lengths {
		types = append(types, strings.Repeat("t", n))
	}
	hooks := store.Hooks{OnKickout: "h"}
	for _, keyLen := range []int{0, 256} {
		for _, dataLen := range lengths {
			for _, contentType := range types {
				key, data := bytes.Repeat([]byte("k"), keyLen), bytes.Repeat([]byte("d"), dataLen)
				wantKey, want := string(key), store.NewValue(bytes.Clone(data), contentType)
				e := Clone(store.Item{Key: AsString(key), Value: store.Value{Data: data, ContentType: contentType}, Version: 7}, time.Second, hooks)
				clear(key)
				clear(data)
				require.Equal(t, store.Item{Key: wantKey, Value: want, Version: 7, Hooks: hooks}, Item(e).Tagged())
				require.Equal(t, hooks, e.Value.Hooks())
			}
		}
	}
}
