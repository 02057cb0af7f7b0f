package budget

import (
	"math"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestTakeAppliesBothAmountsOrNeither(t *testing.T) {
	b := New(Size{2, 10})
	assert.True(t, b.Take(Size{1, 8}))
	assert.False(t, b.Take(Size{1, 3}))
	assert.False(t, b.Take(Size{2, -8}))
	assert.False(t, b.Take(Size{0, math.MaxInt64}))
	assert.True(t, b.Take(Size{1, -2}))
	assert.Equal(t, Size{0, 4}, b.Free())
	b.Release(Size{1, 1})
	assert.Equal(t, Size{1, 5}, b.Used())
	b.Reset(Size{2, 2})
	assert.Equal(t, Size{2, 2}, b.Used())
}

func TestZeroIsNoLimit(t *testing.T) {
	assert.True(t, New(Size{}).Take(Size{math.MaxInt64, math.MaxInt64}))
	assert.True(t, New(Size{Cost: 1}).Take(Size{1 << 40, 1}))
}

func TestConcurrentTakersGetExactlyTheLimit(t *testing.T) {
	b := New(Size{5000, 3 * 4000})
	var taken atomic.Int64
	var wg sync.WaitGroup
	for range 8 {
		wg.Go(func() {
			for b.Take(Size{1, 3}) {
				taken.Add(1)
			}
		})
	}
	wg.Wait()
	assert.EqualValues(t, 4000, taken.Load())
	assert.Equal(t, Size{1000, 0}, b.Free())
}
