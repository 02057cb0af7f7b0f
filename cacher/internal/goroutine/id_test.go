package goroutine

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestIDIsSteadyAndDiffersBetweenGoroutines(t *testing.T) {
	own, other := ID(), make(chan string)
	go func() { other <- ID() }()
	assert.Regexp(t, `^\d+$`, own)
	assert.NotEqual(t, own, <-other)
	assert.Equal(t, own, ID())
}
