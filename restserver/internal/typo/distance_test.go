package typo

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestEachSlipCountsOnce(t *testing.T) {
	for typed, want := range map[string]int{"limit": 0, "limt": 1, "limitt": 1, "lamit": 1, "limti": 1, "ilmti": 2, "": 5} {
		assert.Equal(t, want, Distance(typed, "limit"), typed)
		assert.Equal(t, want, Distance("limit", typed), typed)
	}
}
