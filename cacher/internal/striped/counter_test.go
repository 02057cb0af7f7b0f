package striped

import (
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestSumCoversEveryGoroutine(t *testing.T) {
	var o Outcomes
	var wg sync.WaitGroup
	for range 200 {
		wg.Go(func() {
			for i := range 30 {
				o.Count(i%3 == 0)
			}
		})
	}
	wg.Wait()
	hits, misses := o.Sum()
	assert.Equal(t, []uint64{2000, 4000}, []uint64{hits, misses})
}
