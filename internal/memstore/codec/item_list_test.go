package codec

import (
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/internal/memstore/object"
)

func TestAnItemListKeepsTheLastWriteOfEachKeyInOrder(t *testing.T) {
	var list ItemList
	var want []object.Entry
	rnd := rand.New(rand.NewPCG(1, 1))
	for step := range 6000 {
		e := object.Entry{Key: strconv.Itoa(rnd.IntN(1500))[1:], Value: &object.Object{ID: uint64(step)}} // "" is a key too
		was := slices.IndexFunc(want, func(other object.Entry) bool { return other.Key == e.Key })
		if step%3 == 0 {
			if found := list.find(e.Key); was < 0 {
				require.Nil(t, found)
			} else {
				require.Equal(t, want[was], *found)
				found.Value, want = nil, slices.Delete(want, was, was+1)
			}
			continue
		} else if was >= 0 {
			want = slices.Delete(want, was, was+1)
		}
		list.Add(e)
		want = append(want, e)
	}
	list.catchUp()
	require.Equal(t, want, slices.Collect(list.All))
}
