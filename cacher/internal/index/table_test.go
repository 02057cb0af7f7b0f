package index

import (
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
)

type item struct{ Key int }

func (it item) is(other *item) bool { return it == *other }

func TestTableFindsEveryKeyEvenWhenAllHashesCollide(t *testing.T) {
	const keys = 400 // enough for a bucket's count to stick
	same := func(*item) uint32 { return 42 }
	tab, held := New(same), map[int]*item{}
	rnd := rand.New(rand.NewPCG(1, 1))
	for step := range 4000 {
		key := rnd.IntN(keys)
		require.Same(t, held[key], tab.Find(42, item{key}.is))
		if growing := step < 2000; growing && held[key] == nil {
			held[key] = &item{key}
			tab.Insert(held[key], 42)
		} else if !growing && held[key] != nil {
			tab.Remove(held[key], 42)
			delete(held, key)
		}
	}
	require.Len(t, slices.Collect(tab.All), len(held))
	require.Less(t, len(tab.buckets(Part(42))), 10, "the buckets shrink with the items")
}

func TestTableAgreesWithAMap(t *testing.T) {
	hash := func(key int) uint32 { return uint32(key) * 0x9e3779b1 }
	tab, held := New(func(n *item) uint32 { return hash(n.Key) }), map[int]*item{}
	rnd := rand.New(rand.NewPCG(1, 1))
	for range 50_000 {
		n := &item{rnd.IntN(10_000)}
		old := tab.Find(hash(n.Key), n.is)
		require.Same(t, held[n.Key], old)
		held[n.Key] = n
		switch {
		case old == nil:
			tab.Insert(n, hash(n.Key))
		case rnd.IntN(2) == 0:
			tab.Replace(old, n, hash(n.Key))
		default:
			tab.Remove(old, hash(n.Key))
			delete(held, n.Key)
		}
	}
	for n := range tab.All {
		require.Same(t, held[n.Key], n)
		delete(held, n.Key)
	}
	require.Empty(t, held)
}

func TestRemovingMostItemsInTheOrderOfAWalkCrowdsNoBuckets(t *testing.T) {
	const items = 20_000 // of one part
	hash := func(n *item) uint32 { return uint32(n.Key) }
	tab, rnd := New(hash), rand.New(rand.NewPCG(1, 1))
	for range items {
		n := &item{int(rnd.Uint32() << 11)}
		tab.Insert(n, hash(n))
	}
	for _, n := range slices.Collect(tab.All)[:items*9/10] {
		tab.Remove(n, hash(n))
	}
	passed, buckets := 0, tab.buckets(0)
	for i := range buckets {
		passed += int(buckets[i].tags.Load() / passedBy)
	}
	require.Less(t, passed, len(buckets)/4)
}

func TestAFreezeKeepsItsItemsWhateverIsWrittenLater(t *testing.T) {
	hash := func(n *item) uint32 { return uint32(n.Key) * 0x9e3779b1 }
	tab, held, rnd := New(hash), map[int]*item{}, rand.New(rand.NewPCG(1, 1))
	tab.Grow(1000)
	var checks []func()
	for step := range 20_000 {
		n := &item{rnd.IntN(3000)}
		switch old := held[n.Key]; {
		case old == nil:
			tab.Insert(n, hash(n))
			held[n.Key] = n
		case step%2 == 0:
			tab.Replace(old, n, hash(n))
			held[n.Key] = n
		default:
			tab.Remove(old, hash(n))
			delete(held, n.Key)
		}
		if step%2000 == 0 {
			frozen, want := tab.Freeze(), maps.Clone(held)
			checks = append(checks, func() {
				for n := range frozen {
					require.Same(t, want[n.Key], n)
					delete(want, n.Key)
				}
				require.Empty(t, want)
			})
		}
	}
	for _, check := range checks {
		check()
	}
}
