package cacher

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestLaneStaysSortedAndGivesMemoryBack(t *testing.T) {
	for _, jitter := range []int{1, 5, 100_000} { // sorted, nearly sorted, random
		var l lane[int, int]
		l.run.first = math.MaxUint32 - chunkSize + 1 // so that positions wrap
		items := make([]item[int, int], 4*chunkSize)
		rnd := rand.New(rand.NewPCG(1, 1))
		for i := range items {
			l.push(slot[int, int]{stamp{instant(i + rnd.IntN(jitter)), uint64(i)}, &items[i]})
		}
		for _, i := range rnd.Perm(len(items)) {
			if i%8 != 0 {
				require.EqualValues(t, i, l.remove(&items[i]).seq)
				require.False(t, l.holds(&items[i]))
			}
		}
		require.LessOrEqual(t, l.run.len+l.heap.len, 3*l.len, "holes")
		for last := (stamp{-1, 0}); l.len > 0; {
			s := l.remove(l.top().item)
			require.True(t, last.before(s.stamp) && s.seq%8 == 0)
			last = s.stamp
		}
		require.LessOrEqual(t, len(l.run.chunks)+len(l.heap.chunks), 4)
	}
}
