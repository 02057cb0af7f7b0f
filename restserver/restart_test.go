package restserver_test

import (
	"bytes"
	"log/slog"
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/policies"
	"github.com/cacherkit/cacherkit/restserver"
)

func TestCleanRestartLosesNoHook(t *testing.T) {
	rec := newReceiver(t)
	opts := options{Hooks: rec.hooks(), Backups: restserver.Backups{Dir: t.TempDir()}}
	r := newRig(t, opts)
	r.want(200, "PUT /object/pending?ttl=1&on_timeout=billing", "1")
	r.want(200, "PUT /object/meanwhile?ttl=60&on_timeout=billing", "2")
	r.clock.Advance(sec)
	before := rec.next()
	before.reply(500, "")
	require.NoError(t, r.Close())

	r.clock.Advance(time.Hour)
	opts.Clock = r.clock
	r = newRig(t, opts)
	ids := map[string]string{}
	for range 2 {
		c := rec.next()
		ids[c.body] = c.header.Get("webhook-id")
		c.reply(200, `{"ttl": 5}`)
	}
	assert.Equal(t, before.header.Get("webhook-id"), ids[before.body])
	r.awaitDeliveries()
	r.command("/get?pending&meanwhile", "[1,2]")
}

func TestDeliveriesLostForWantOfBackupsAreLogged(t *testing.T) {
	rec := newReceiver(t)
	r := newRig(t, options{Hooks: rec.hooks()})
	r.want(200, "PUT /object/a?ttl=1&on_timeout=billing", "")
	r.clock.Advance(sec)
	rec.next().reply(500, "")
	require.NoError(t, r.Close())
	assert.Regexp(t, "deliveries are lost.* count=1", r.logged())
}

func TestRestoredItemTimesOutUnderANewID(t *testing.T) {
	rec := newReceiver(t)
	r := newRig(t, options{Hooks: rec.hooks(), Enable: all, Backups: restserver.Backups{Dir: t.TempDir()}})
	r.want(200, "PUT /object/a?ttl=1&on_timeout=billing", "")
	name := r.backup()
	r.clock.Advance(sec)
	first := rec.next()
	first.reply(200, "")
	r.awaitDeliveries()
	r.command("/restore?"+name, "[true]")
	second := rec.next()
	second.reply(200, "")
	assert.NotEqual(t, first.header.Get("webhook-id"), second.header.Get("webhook-id"))
}

// restart returns a new server on the same clock.
func (r *rig) restart(opts options) *rig {
	require.NoError(r.t, r.Close())
	opts.Clock = r.clock
	return newRig(r.t, opts)
}

// withHookedItem returns a server with backups, whose item a calls the receiver in a second.
func withHookedItem(t *testing.T) (*rig, *receiver, options) {
	rec := newReceiver(t)
	opts, _ := withBackups(t)
	opts.Hooks = rec.hooks()
	r := newRig(t, opts)
	r.want(200, "PUT /object/a?ttl=1&on_timeout=billing", "")
	return r, rec, opts
}

// copyOf returns options whose directory has only that backup, as a crash would leave it.
func copyOf(t *testing.T, opts options, name string) options {
	data := read(t, opts.Backups.Dir, name)
	opts.Backups.Dir = t.TempDir()
	write(t, opts.Backups.Dir, name, data)
	return opts
}

func TestAfterACrashATimeoutRepeatsUnderItsIDAndVersionsGoOnRising(t *testing.T) {
	r, rec, opts := withHookedItem(t)
	crashed := copyOf(t, opts, r.backup())
	r.clock.Advance(sec)
	first := rec.next()
	first.reply(200, "")
	lost := version(t, r.want(200, "PUT /object/b", ""))

	r.clock.Advance(sec)
	r = r.restart(crashed)
	second := rec.next()
	second.reply(200, "")
	assert.Equal(t, first.header.Get("webhook-id"), second.header.Get("webhook-id"))
	assert.Greater(t, version(t, r.want(200, "PUT /object/b", "")), lost)
}

func TestVersionsOutliveARestartOnAClockThatSteppedBackAndRiseInARestore(t *testing.T) {
	opts, _ := withBackups(t)
	r := newRig(t, opts)
	r.clock.Advance(time.Hour)
	kept, deleted := version(t, r.want(200, "PUT /object/a", "")), version(t, r.want(200, "PUT /object/b", ""))
	r.want(200, "DELETE /object/b", "")
	name := r.backup()
	require.NoError(t, r.Close())

	r = newRig(t, opts)
	assert.Equal(t, kept, version(t, r.want(200, "GET /object/a", "")))
	later := version(t, r.want(200, "PUT /object/a", ""))
	assert.Greater(t, later, deleted)
	r.command("/restore?"+name, "[true]")
	assert.Greater(t, version(t, r.want(200, "GET /object/a", "")), later)
}

func TestOneHooksVerdictAndTheItemsRoomOutliveARestart(t *testing.T) {
	own, shared := newReceiver(t), newReceiver(t)
	opts, _ := withBackups(t)
	opts.Hooks, opts.Default = own.hooks(), namespace{Slots: 1, OnTimeout: "audit"}
	opts.Hooks["audit"] = shared.hooks()["billing"]
	r := newRig(t, opts)
	r.want(200, "PUT /object/a?ttl=1&on_timeout=billing", "")
	r.clock.Advance(sec)
	shared.next().reply(200, `{"ttl": 30}`)
	r.awaitMetric("cacher_hook_pending", "1")
	crashed := copyOf(t, opts, r.backup())
	own.next().reply(200, "")

	r = r.restart(crashed)
	r.want(507, "PUT /object/b", "")
	own.next().reply(200, "")
	r.awaitDeliveries()
	assert.Equal(t, "30", r.want(200, "GET /object/a", "").header.Get("Cacher-TTL"))
}

func TestCloseWaitsForAnAnswerThatIsUnderWay(t *testing.T) {
	r, rec, opts := withHookedItem(t)
	r.clock.Advance(sec)
	c, closed := rec.next(), make(chan error, 1)
	go func() { closed <- r.Close() }()
	assert.Never(t, func() bool { return len(closed) > 0 }, 100*time.Millisecond, 10*time.Millisecond)
	c.reply(200, `{"ttl": 30}`)
	require.NoError(t, <-closed)

	assert.Equal(t, "30", r.restart(opts).want(200, "GET /object/a", "").header.Get("Cacher-TTL"))
}

func TestRetryAfterOutlivesARestart(t *testing.T) {
	r, rec, opts := withHookedItem(t)
	r.clock.Advance(sec)
	rec.next().answer <- response{status: 429, header: http.Header{"Retry-After": {"600"}}}
	asked := r.clock.Now()
	opts.Delivery = patient
	r = r.restart(opts)
	r.want(200, "PUT /object/b?ttl=1&on_timeout=billing", "")
	for _, key := range []string{"b", "a"} {
		r.clock.Advance(300 * sec)
		c := rec.next()
		assert.Contains(t, c.body, `"key":"`+key+`"`, r.clock.Since(asked))
		c.reply(200, "")
	}
}

func TestAVersion1BackupReservesNoRoom(t *testing.T) {
	opts, dir := withBackups(t)
	opts.Default.Slots = 3
	rec := newReceiver(t)
	opts.Hooks = rec.hooks()
	write(t, dir, "backup-20300101T000000.000Z.snapshot", read(t, "testdata/v1.snapshot"))
	newRig(t, opts).want(200, "PUT /object/third", "")
	rec.next().reply(200, "")
}

// onLog calls its func for each line that has the text.
type onLog struct {
	text string
	call func()
}

func (l *onLog) Write(line []byte) (int, error) {
	if bytes.Contains(line, []byte(l.text)) {
		l.call()
	}
	return len(line), nil
}

func TestNoWriteIsAcknowledgedAfterTheLastBackup(t *testing.T) {
	opts, _ := withBackups(t)
	hook := &onLog{text: "backup written"}
	opts.Logger = slog.New(slog.NewTextHandler(hook, &slog.HandlerOptions{Level: slog.LevelDebug}))
	s, err := restserver.New(opts)
	require.NoError(t, err)
	var statuses []int
	hook.call = func() { statuses = append(statuses, serve(s, "PUT /object/late", "").status) }
	require.NoError(t, s.Close())
	assert.Equal(t, []int{503}, statuses)
}

func TestASubscriberResumesAcrossCleanRestartsWithTheEventsOfTheDrain(t *testing.T) {
	opts, _ := withBackups(t)
	opts.Default = namespace{Slots: 4, Strategy: policies.OldestFirst}
	r := newRig(t, opts)
	before := subscribe(t, r.listen()+"/events", "")
	for _, target := range []string{"kicked", "heard?ttl=1", "due?ttl=2", "overwritten?ttl=2.005"} {
		r.want(200, "PUT /object/"+target, "1")
	}
	r.clock.Advance(sec)
	r.EndStreams()
	assert.Contains(t, before.next(), `"key":"heard"`)
	r.clock.Advance(sec + 5*time.Millisecond)
	for _, key := range []string{"overwritten", "x", "y", "z"} {
		r.want(200, "PUT /object/"+key, "2")
	}

	r = r.restart(opts).restart(opts)
	after := subscribe(t, r.listen()+"/events", before.id)
	for _, want := range []string{`"timeout".*"due","value":1`, `"timeout".*"overwritten","value":1`, `"kickout".*"kicked","value":1`} {
		assert.Regexp(t, want, after.next())
	}
	r.command("/keys", `["overwritten","x","y","z"]`)
}

func TestTheBackupDirectoryHasOneServerAtATime(t *testing.T) {
	opts, dir := withBackups(t)
	first := newRig(t, opts)
	first.command("/set?a=1", "[true]")
	write(t, dir, "backup-20400101T000000.000Z.snapshot.tmp", nil)
	hasty := opts
	hasty.Backups.LockTimeout = time.Millisecond
	_, err := tryRig(t, hasty)
	require.ErrorContains(t, err, dir+": another server is using it")
	assert.Len(t, files(t, dir), 1, "the first one's temporary file stays")

	opts.Logger = slog.New(slog.NewTextHandler(&onLog{"waiting for another server", func() { assert.NoError(t, first.Close()) }}, nil))
	second, err := restserver.New(opts)
	require.NoError(t, err)
	defer second.Close()
	assert.Equal(t, "1", serve(second, "GET /object/a", "").body)
	assert.Contains(t, first.failing("/backup", "[]", 0), "shut down")
}

func TestAStartThatFailsLetsGoOfTheDirectory(t *testing.T) {
	opts, dir := withBackups(t)
	opts.Backups.LockTimeout, opts.Namespaces = time.Millisecond, map[string]namespace{"z": {}}
	write(t, dir, "ns", nil) // where a directory must go
	_, err := tryRig(t, opts)
	require.ErrorContains(t, err, `namespace "z"`)
	opts.Namespaces = nil
	newRig(t, opts)
}

// testdata/v2.snapshot is a version 2 backup. Every release must load it.
func TestGoldenBackup2LoadsWhole(t *testing.T) {
	rec := newReceiver(t)
	opts, dir := withBackups(t)
	opts.Hooks, opts.Default.Slots = rec.hooks(), 3
	write(t, dir, "backup-20300101T000000.000Z.snapshot", read(t, "testdata/v2.snapshot"))
	r := newRig(t, opts)
	const first = 1893456000000000

	stream := subscribe(t, r.listen()+"/events", "572401328176-3")
	assert.Contains(t, stream.next(), `"key":"unheard","value":4`)
	assert.Equal(t, uint64(first+2), version(t, r.want(200, "GET /object/live", "")))
	assert.Equal(t, uint64(first+5), version(t, r.want(200, "PUT /object/new", "")))
	r.want(507, "PUT /object/other", "")
	rec.next().reply(200, "")
	r.awaitDeliveries()
	r.want(200, "GET /object/held", "")
	r.want(200, "DELETE /object/new", "")

	failed := r.deliveries("?state=failed").Deliveries
	require.Len(t, failed, 1)
	assert.Equal(t, delivery{failed[0].ID, "failed", "billing", "failed", 1, "the receiver answered 410", 1}, failed[0])
	r.want(200, "POST /manage/default/deliveries/retry", "")
	rec.next().reply(200, `{"ttl": 5}`)
	r.awaitDeliveries()
	assert.Equal(t, uint64(first), version(t, r.want(200, "GET /object/failed", "")))
}
