package queue

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
)

// nearWrap starts an array where its positions are about to wrap around.
func nearWrap[K Key](a *array[K]) { a.first, a.base = math.MaxUint32-100, math.MaxUint32-100 }

func TestPriorityStaysSortedAndGivesMemoryBack(t *testing.T) {
	for _, jitter := range []int64{1, 5, 100_000} { // sorted, nearly sorted, random
		var q Priority[[2]int64]
		nearWrap(&q.sorted.slots)
		nodes, replacements := make([]Node, 16_000), make([]Node, 16_000)
		rnd := rand.New(rand.NewPCG(1, 1))
		for i := range nodes {
			q.Push([2]int64{int64(i) + rnd.Int64N(jitter), int64(i)}, &nodes[i])
		}
		for _, i := range rnd.Perm(len(nodes)) {
			require.EqualValues(t, i, q.Key(&nodes[i])[1])
			if i%8 == 0 {
				q.Replace(&nodes[i], &replacements[i])
			} else {
				q.Remove(&nodes[i])
			}
		}
		require.Len(t, slices.Collect(q.All), len(nodes)/8)
		require.LessOrEqual(t, int(q.sorted.slots.len+q.heap.len), 3*q.Len(), "holes")
		for last := [2]int64{-1}; q.Len() > 0; {
			top := q.Top()
			require.True(t, less(last, top.Key))
			require.Same(t, &replacements[top.Key[1]], top.Node)
			q.Remove(top.Node)
			last = top.Key
		}
		require.Nil(t, q.Top().Node)
		require.LessOrEqual(t, len(q.sorted.slots.chunks)+len(q.heap.chunks), 4)
	}
}

func TestOneLargeKeyDoesNotSendAllOthersToTheHeap(t *testing.T) {
	var q Priority[[1]int64]
	q.Push([1]int64{math.MaxInt64}, new(Node))
	for key := range int64(1000) {
		q.Push([1]int64{key}, new(Node))
	}
	require.Less(t, int(q.heap.len), 20)
}

func TestFIFOKeepsItsOrderWhileItClosesHoles(t *testing.T) {
	for seed := range uint64(20) {
		var q FIFO[[0]int64]
		nearWrap(&q.slots)
		var want []*Node
		rnd, size, compacted := rand.New(rand.NewPCG(seed, 1)), 20<<(seed%5), false
		for range 5000 {
			if len(want) > 2 && rnd.IntN(2*size) < len(want) {
				i := 1 + rnd.IntN(len(want)-1)
				if end := rnd.IntN(100); end < 2 {
					i = end * (len(want) - 1)
				}
				q.Remove(want[i])
				require.False(t, q.Holds(want[i]))
				want = slices.Delete(want, i, i+1)
			} else {
				want = append(want, new(Node))
				q.Push([0]int64{}, want[len(want)-1])
			}
			compacted = compacted || q.compacting
			if n := len(want); n > 1 {
				require.True(t, q.Front(nil) == want[0] && q.Front(want[0]) == want[1])
				require.True(t, q.Back(nil) == want[n-1] && q.Back(want[n-1]) == want[n-2])
			}
			require.LessOrEqual(t, int(q.slots.len), 4*size+2*chunkLen)
		}
		require.True(t, compacted)
		for _, n := range want {
			require.Same(t, n, q.Front(nil))
			q.Remove(n)
		}
		require.Zero(t, q.Len())
	}
}
