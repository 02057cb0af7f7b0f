package sortedset

import (
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestASetAgreesWithASortedSliceAsItGrowsAndEmpties(t *testing.T) {
	var set Set
	model, random := map[string]Member{}, rand.New(rand.NewPCG(1, 2))
	for _, putsInTen := range []int{9, 5, 0, 7} {
		for step := range 30_000 {
			m := Member{random.Int64N(50), strconv.Itoa(random.IntN(2000))}
			if random.IntN(10) < putsInTen {
				set.Put(m)
				model[m.Key] = m
			} else {
				set.Remove(m.Key)
				delete(model, m.Key)
			}
			if step%500 == 0 {
				want := slices.DeleteFunc(slices.SortedFunc(maps.Values(model), compare), func(other Member) bool { return compare(other, m) <= 0 })
				require.True(t, slices.Equal(want, slices.Collect(set.After(m))), "after %v", m)
			}
		}
		require.Len(t, slices.Collect(set.After(Member{Score: -1})), len(model))
	}
}
