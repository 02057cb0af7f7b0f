package cacher_test

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/cacher"
)

func TestRule20_NothingCarriesAValuePastMaxAge(t *testing.T) {
	for name, opts := range map[string]options{
		"Sliding": {Sliding: true},
		"Touch":   {},
		"Renew":   {OnTimeout: func(to timeout) verdict { return to.Renew(forever) }},
		"Keep":    {OnTimeout: timeout.Keep, ServeStale: true},
	} {
		t.Run(name, func(t *testing.T) {
			opts.MaxAge = 10*sec + 1
			r := newRig(t, opts)
			r.set("a", 1, 2*sec)
			for range 10 {
				r.clock.Advance(sec)
				require.True(t, found(r.Get("a")) && (name != "Touch" || r.Touch("a", 2*sec)))
			}
			r.log = nil
			r.clock.Advance(1)
			assert.False(t, found(r.Get("a")))
			r.holds()
			r.clock.Advance(time.Minute)
			r.heard("final a=1", "Expired a=1")
		})
	}
}

func TestRule20_StuckCallbackLeavesNoKeyServedPastMaxAge(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		release, final := make(chan struct{}), make(chan string, 3)
		c := open(t, options{ServeStale: true, MaxAge: time.Minute, Max: 3, OnTimeout: func(to timeout) verdict {
			if to.Final {
				final <- to.Key
			} else if to.Key == "stuck" {
				<-release
			}
			return to.Keep()
		}})
		require.NoError(t, c.Set("kept", 1, sec))
		require.NoError(t, c.Set("stuck", 1, 2*sec))
		require.NoError(t, c.Set("stale", 1, 3*sec))
		<-time.After(time.Minute - 1)
		assert.True(t, found(c.Get("kept")) && found(c.Get("stuck")) && found(c.Get("stale")))
		<-time.After(1)
		assert.Zero(t, c.Len())
		assert.False(t, found(c.Get("kept")) || found(c.Get("stuck")) || found(c.Get("stale")))
		close(release)
		assert.ElementsMatch(t, []string{"kept", "stuck", "stale"}, []string{<-final, <-final, <-final})
	})
}

func TestRule20_EachNewValueHasItsOwnMaxAge(t *testing.T) {
	r := newRig(t, options{MaxAge: 3 * sec, OnTimeout: func(to timeout) verdict { return to.Refresh(2, cacher.Forever) }})
	r.set("a", 1, 2*sec)
	r.clock.Advance(2 * sec)
	assert.Equal(t, 5*sec, r.due("a"))
}
