package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/cacherkit/cacherkit/clocktest"
	"github.com/cacherkit/cacherkit/durable"
)

func TestMain(m *testing.M) {
	if a := os.Args; len(a) != 4 || a[1] != "replica" {
		goleak.VerifyTestMain(m)
	} else if err := replica(a[2], a[3]); err != nil {
		panic(err)
	}
}

type rig struct {
	*monitor
	t       *testing.T
	clock   *clocktest.Clock
	notices []string
	// sending, if set, is called once a notice has gone out.
	sending func(status) error
}

func newRig(t *testing.T) *rig {
	r := &rig{t: t, clock: clocktest.New(), sending: func(status) error { return nil }}
	start := r.clock.Now()
	r.monitor = &monitor{clock: r.clock, notify: func(_ context.Context, key string, s status) error {
		r.notices = append(r.notices, fmt.Sprint(key, " ", s, " ", r.clock.Since(start).Round(time.Second)))
		return r.sending(s)
	}}
	require.NoError(t, r.start(t.Context(), durable.Options[device]{Dir: t.TempDir(), Clock: r.clock, Workers: 1}))
	t.Cleanup(func() { assert.NoError(t, r.Close(context.Background())) })
	return r
}

func (r *rig) beat(key string, then time.Duration) {
	assert.NoError(r.t, r.heartbeat(r.t.Context(), key, time.Minute))
	if then > 0 {
		r.clock.Advance(then)
	}
}

func TestADeviceIsLateThenDownThenBackUp(t *testing.T) {
	r := newRig(t)
	r.beat("a/pump", 30*time.Second)
	r.beat("a/pump", time.Hour)
	r.beat("a/pump", time.Second)
	assert.Equal(t, []string{"a/pump up 0s", "a/pump late 1m30s", "a/pump down 2m30s", "a/pump up 1h0m30s"}, r.notices)
}

func TestAPausedDeviceIsQuietUntilItsNextHeartbeat(t *testing.T) {
	r := newRig(t)
	r.beat("a/pump", time.Second)
	require.NoError(t, r.pause(t.Context(), "a/pump"))
	r.clock.Advance(time.Hour)
	r.beat("a/pump", time.Second)
	assert.Equal(t, []string{"a/pump up 0s", "a/pump paused 1s", "a/pump up 1h0m1s"}, r.notices)
}

func TestAHeartbeatDuringANoticeHasTheLastWordEvenIfThatFails(t *testing.T) {
	for _, failure := range []error{nil, errors.New("it went out, but the answer was lost")} {
		r := newRig(t)
		r.sending = func(s status) error {
			if s != down {
				return nil
			}
			r.beat("a/pump", 0)
			return failure
		}
		r.beat("a/pump", 150*time.Second)
		assert.Equal(t, []string{"a/pump up 0s", "a/pump late 1m0s", "a/pump down 2m0s", "a/pump up 2m0s"}, r.notices)
	}
}

func TestATenantSeesOnlyItsOwnDevices(t *testing.T) {
	r := newRig(t)
	r.beat("a/pump", 90*time.Second)
	r.beat("a/fan", 0)
	r.beat("ab/pump", time.Second)
	all, err := r.statuses(t.Context(), "a")
	require.NoError(t, err)
	assert.Equal(t, map[string]status{"a/pump": late, "a/fan": up}, all)
}
