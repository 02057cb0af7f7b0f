package main

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/cacherkit/cacherkit/clocktest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestTokenRefreshesItselfAndOutlastsAnOutage(t *testing.T) {
	clk := clocktest.New()
	issued, down := 0, false
	read := func() string { return "" }
	var duringFetch []string
	c, err := keepFresh(clk, 10*time.Minute, func() (string, error) {
		if down {
			return "", assert.AnError
		}
		issued++
		duringFetch = append(duringFetch, read())
		return fmt.Sprint("token-", issued), nil
	})
	require.NoError(t, err)
	defer c.Close()
	read = func() string { token, _ := c.Get(key); return token }

	clk.Advance(10 * time.Minute)
	assert.Equal(t, "token-2", read())
	down = true
	clk.Advance(15 * time.Minute)
	assert.Equal(t, "token-2", read())
	down = false
	clk.Advance(time.Minute)
	assert.Equal(t, "token-3", read())
	assert.Equal(t, []string{"", "token-1", "token-2"}, duringFetch)
}
