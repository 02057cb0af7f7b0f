package cacher

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestTableFindsEveryKeyEvenWhenAllHashesCollide(t *testing.T) {
	const keys = 400 // enough for a bucket's count to stick
	same := func(int) uint64 { return 42 }
	tab, held := newTable[int, int](same), map[int]*item[int, int]{}
	rnd := rand.New(rand.NewPCG(1, 1))
	for step := range 4000 {
		key := rnd.IntN(keys)
		require.Same(t, held[key], tab.find(key, 42))
		if growing := step < 2000; growing && held[key] == nil {
			held[key] = &item[int, int]{key: key}
			tab.insert(held[key], 42)
		} else if !growing && held[key] != nil {
			tab.remove(held[key], 42)
			delete(held, key)
		}
	}
	require.Len(t, slices.Collect(tab.all), len(held))
	require.Less(t, len(tab.buckets(42)), 10, "the buckets shrink with the items")
}
