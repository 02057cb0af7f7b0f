package main

import (
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/cacherkit/cacherkit/clocktest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestExactlyOneOfPaymentAndTimeoutWins(t *testing.T) {
	clock := clocktest.New()
	var paid, abandoned [2000]atomic.Int32
	timingOut := make(chan struct{})
	begin := sync.OnceFunc(func() { close(timingOut) })
	p, err := newPending(clock, func(_ string, o order) {
		abandoned[o.cents].Add(1)
		begin()
	})
	require.NoError(t, err)
	defer p.Close()
	for i := range paid {
		require.NoError(t, p.place(strconv.Itoa(i), order{i}, clock.Now().Add(time.Minute)))
	}
	pay := func(i int) {
		if o, won := p.pay(strconv.Itoa(i)); won {
			paid[o.cents].Add(1)
		}
	}

	pay(0)
	var payers sync.WaitGroup
	for range 2 {
		payers.Go(func() {
			<-timingOut
			for i := range paid {
				pay(i)
			}
		})
	}
	clock.Advance(time.Minute)
	payers.Wait()

	assert.EqualValues(t, 1, paid[0].Load())
	for i := range paid {
		assert.EqualValues(t, 1, paid[i].Load()+abandoned[i].Load(), "order %d", i)
	}
}
