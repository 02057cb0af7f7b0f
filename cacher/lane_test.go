package cacher

import (
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestLaneStaysSortedAcrossChunksAndGivesThemBack(t *testing.T) {
	var l lane[int, int]
	items := make([]item[int, int], 3*chunkSize+5)
	rnd := rand.New(rand.NewPCG(1, 1))
	for i := range items {
		l.push(slot[int, int]{stamp{instant(rnd.IntN(100)), uint64(i)}, &items[i]})
	}
	for i := 0; i < len(items); i += 3 {
		l.remove(&items[i])
		require.False(t, l.holds(&items[i]))
	}
	for last := (stamp{}); l.len > 0; {
		s := l.remove(l.top().item)
		require.True(t, last.before(s.stamp) && s.seq%3 != 0)
		last = s.stamp
	}
	require.Len(t, l.chunks, 2)
}
