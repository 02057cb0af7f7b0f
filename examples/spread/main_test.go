package main

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/clocktest"
)

func TestItemsWrittenTogetherExpireOverTheLastFifthOfTheTTL(t *testing.T) {
	clock, expired := clocktest.New(), 0
	prices, err := newPrices(clock, 50*time.Minute, func(string) { expired++ })
	require.NoError(t, err)
	defer prices.Close()
	for product := range 1000 {
		require.NoError(t, prices.Set(fmt.Sprint(product), 1, cacher.DefaultTTL))
	}
	clock.Advance(40 * time.Minute)
	assert.Zero(t, expired)
	clock.Advance(5 * time.Minute)
	assert.InDelta(t, 500, expired, 200) // twelve standard deviations
	clock.Advance(5 * time.Minute)
	assert.Equal(t, 1000, expired)
}
