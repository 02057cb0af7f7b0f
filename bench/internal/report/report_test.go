package report

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestQuantiles(t *testing.T) {
	samples := []int{5, 1, 4, 2, 3}
	assert.Equal(t, []int{1, 3, 5}, []int{Quantile(samples, 0), Median(samples), Quantile(samples, 1)})
}

func TestInterleaveRotatesTheSubjects(t *testing.T) {
	turn := 0.0
	samples := Interleave(2, 2, func(int) float64 { turn++; return turn })
	assert.Equal(t, [][]float64{{1, 4}, {2, 3}}, samples)
}
