package cacher_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/cacher"
)

func TestUpdateCarriesOutEachAction(t *testing.T) {
	r := newRig(t, options{})
	increment := func(action cacher.Action) int {
		value, err := r.Update("a", 10*sec, func(old int, _ bool) (int, cacher.Action) { return old + 1, action })
		require.NoError(t, err)
		return value
	}
	assert.Equal(t, 1, increment(cacher.StoreKeepDeadline))
	r.clock.Advance(sec)
	assert.Equal(t, 2, increment(cacher.StoreKeepDeadline))
	assert.Equal(t, 10*sec, r.due("a"))
	assert.Equal(t, 3, increment(cacher.Store))
	assert.Equal(t, 11*sec, r.due("a"))
	assert.Equal(t, 3, increment(cacher.Skip))
	assert.Equal(t, 0, increment(cacher.Delete))
	r.heard("Replaced a=1", "Replaced a=2", "Removed a=3")

	_, err := r.Update("a", sec, func(int, bool) (int, cacher.Action) { return 1, 42 })
	require.ErrorContains(t, err, "unknown Action 42")
}

func TestUpdateRunsAgainWhenTheKeyChangesUnderIt(t *testing.T) {
	r := newRig(t, options{})
	r.set("a", 1, sec)
	var saw []int
	value, err := r.Update("a", forever, func(old int, _ bool) (int, cacher.Action) {
		saw = append(saw, old)
		if old == 1 {
			r.set("a", 5, sec)
		} else {
			r.clock.Advance(sec)
		}
		return old + 100, cacher.Store
	})
	require.NoError(t, err)
	assert.Equal(t, []int{1, 5, 0}, saw)
	assert.Equal(t, 100, value)
}

func TestRemoveFuncSparesAnItemOverwrittenAfterItWasSeen(t *testing.T) {
	r := newRig(t, options{})
	r.set("a", 1, forever)
	r.set("b", 1, forever)
	r.set("c", 2, forever)
	assert.Equal(t, 1, r.RemoveFunc(func(key string, value int) bool {
		if key == "b" {
			r.set("b", 2, forever)
		}
		return value == 1
	}))
	r.holds("b", "c")
}
