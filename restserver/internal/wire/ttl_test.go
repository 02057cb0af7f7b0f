package wire

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestADurationMayHaveDays(t *testing.T) {
	const day = 24 * time.Hour
	for text, want := range map[string]time.Duration{
		"1d": day, " 7D ": 7 * day, "0d": 0, "0.7d": day / 10 * 7, ".5d": day / 2, "1d12h30m": 36*time.Hour + 30*time.Minute, "1h1d": 25 * time.Hour, "106751d": 106751 * day,
	} {
		got, err := ParseDuration(text, time.Millisecond)
		require.NoError(t, err, text)
		assert.Equal(t, want, got, text)
	}
	for _, text := range []string{"d", "1dd", "1ds", "1d5", "1day", "1 d", "1.2.3d", "1e1d", "106752d", "106751d24h"} {
		_, err := ParseDuration(text, time.Second)
		assert.ErrorContains(t, err, "such as 250ms, 1h30m or 7d", text)
	}
	_, err := ParseDuration("-1d", time.Second)
	assert.ErrorContains(t, err, "is negative")
}
