package browser

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/cacherkit/cacherkit/internal/testproc"
	"github.com/cacherkit/cacherkit/restserver"
)

func TestEventsStartWithTheRecentOnesAndShowWhenEachHappened(t *testing.T) {
	r := newRig(t, restserver.Options{}, func(r *rig) {
		r.putMany("k", 28, func(i int) string { return fmt.Sprint("ttl=", i+1) })
		r.clock.Advance(25 * time.Second)
	})
	r.await("#events", `(?s)^k24\s+timeout, 00:00:25\s.*k5\s+timeout, 00:00:06\s+{"n":5}\s*$`)

	r.setHidden(true)
	testproc.Eventually(t, func() bool {
		return strings.Contains(r.call("GET", "/metrics", "").Body.String(), `cacher_subscribers{namespace="default"} 0`)
	})
	r.clock.Advance(time.Hour)
	r.setHidden(false)
	r.await("#events", `(?s)^k27\s+timeout, 00:00:28\s.*k26\s+timeout, 00:00:27\s.*k25\s+timeout, 00:00:26\s`)
	r.clock.Advance(24 * time.Hour)
	r.await("#events", `^k27\s+timeout, 1 Jan 2030, 00:00:28\s`)
}

func TestAPausedListStandsStillAndMissesNothing(t *testing.T) {
	r := newRig(t, restserver.Options{})
	r.await("#stream", "Listening")
	r.putMany("k", 3, func(i int) string { return fmt.Sprint("ttl=", i+1) })
	r.clock.Advance(time.Second)
	r.await("#events", "^k0")
	r.press("#pause")
	r.await("#pause", "Resume")
	r.clock.Advance(2 * time.Second)
	r.await("#paused", "2 more")
	assert.Regexp(t, "^k0", r.text("#events"))
	r.press("#pause")
	r.await("#events", "(?s)^k2.*k1.*k0")
}

func TestThePageRetriesUntilTheServerAnswersAndSaysHowItStands(t *testing.T) {
	r := newRig(t, restserver.Options{}, func(r *rig) {
		r.call("PUT", "/object/a?ttl=60", "1")
		r.down.Store(true)
	})
	r.await("#connection", "^Not connected. Retrying")
	r.await("#problem", "the proxy finds no server")
	r.down.Store(false)
	r.await("#connection", "^Connected$")
	r.await("#objects", `^a\s`)
	r.await("#stream", "Listening")

	r.down.Store(true)
	r.site.CloseClientConnections()
	r.await("#connection", "^Not connected. Retrying")
	r.await("#stream", "Reconnecting")
	r.await("#listed", "Not loaded")
	r.clock.Advance(time.Minute)
	r.down.Store(false)
	r.await("#connection", "^Connected$")
	r.await("#events", `^a\s+timeout, 00:01:00\s+1\s*$`)
	assert.Empty(t, r.text("#problem"))
}
