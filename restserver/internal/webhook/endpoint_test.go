package webhook

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
)

func TestRetryAfterIsSecondsOrADate(t *testing.T) {
	now := time.Date(2030, time.January, 1, 0, 0, 0, 0, time.UTC)
	for header, want := range map[string]time.Duration{
		"120": 2 * time.Minute, "Tue, 01 Jan 2030 00:01:00 GMT": time.Minute, "Mon, 31 Dec 2029 00:00:00 GMT": 0, "": 0, "-5": 0, "soon": 0,
	} {
		assert.Equal(t, want, retryAfter(header, now), header)
	}
	assert.Greater(t, retryAfter("99999999999999999999", now), time.Hour)
}
