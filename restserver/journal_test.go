package restserver_test

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/policies"
	"github.com/cacherkit/cacherkit/restserver"
)

// crashed returns options with a copy of the data directory, as kill -9 would leave it. Backups stay in it if they were.
func crashed(t *testing.T, opts options) options {
	dir := t.TempDir()
	require.NoError(t, os.CopyFS(dir, os.DirFS(opts.DataDir)))
	if opts.Backups.Dir == opts.DataDir {
		opts.Backups.Dir = dir
	}
	opts.DataDir = dir
	return opts
}

// withBoth has the journal and the backups in one directory.
func withBoth(t *testing.T) (options, string) {
	opts, dir := withBackups(t)
	opts.DataDir = dir
	return opts, dir
}

const firstLog = "journal/default/0000000001.log"

func TestACrashKeepsEveryNamespaceWithDeadlinesTypesOrderAndVersions(t *testing.T) {
	opts := options{DataDir: t.TempDir(), Enable: all, Namespaces: users}
	r := newRig(t, opts)
	written := version(t, r.want(200, "PUT /object/z?ttl=5", "\xff", "Content-Type", "image/png"))
	r.command("/set?a=1&gone=2", "[true,true]")
	r.want(200, "PATCH /object/z?ttl=100", "")
	r.want(200, "DELETE /object/gone", "")
	r.want(200, "POST /users/u", "value=x")
	r.clock.Advance(10 * sec)

	r = r.restart(crashed(t, opts))
	r.command("/keys", `["z","a"]`)
	got := r.want(200, "GET /object/z", "")
	assert.Equal(t, []string{"\xff", "image/png", "90"}, []string{got.body, got.header.Get("Content-Type"), got.header.Get("Cacher-TTL")})
	assert.Equal(t, written, version(t, got))
	assert.Equal(t, "100", r.want(200, "PATCH /object/z", "").header.Get("Cacher-TTL"))
	r.command("/ns/users/dump", `[{"u":"x"}]`)
	assert.Equal(t, "1", r.metric("cacher_journal_up"))
}

func TestAfterACrashTheStreamResumesAndADeliveryRepeatsUnderItsID(t *testing.T) {
	rec := newReceiver(t)
	opts := options{DataDir: t.TempDir(), Hooks: rec.hooks()}
	r := newRig(t, opts)
	before := subscribe(t, r.listen()+"/events", "")
	for _, target := range []string{"heard?ttl=1", "unheard?ttl=2&on_timeout=billing", "later?ttl=3"} {
		r.want(200, "PUT /object/"+target, "1")
	}
	r.clock.Advance(2 * sec)
	assert.Contains(t, before.next(), `"key":"heard"`)
	first := rec.next()
	opts = crashed(t, opts)
	first.reply(200, "")
	r.clock.Advance(sec)

	r = r.restart(opts)
	after := subscribe(t, r.listen()+"/events", before.id)
	assert.Contains(t, after.next(), `"key":"unheard"`)
	assert.Contains(t, after.next(), `"key":"later"`)
	second := rec.next()
	assert.Equal(t, first.header.Get("webhook-id"), second.header.Get("webhook-id"))
	second.reply(200, `{"ttl": 30}`)
	r.awaitDeliveries()
	assert.Equal(t, "30", r.restart(crashed(t, opts)).want(200, "GET /object/unheard", "").header.Get("Cacher-TTL"))
}

func TestAnEmptyDataDirectoryStartsFromTheNewestBackupAndThenLeads(t *testing.T) {
	opts, _ := withBackups(t)
	r := newRig(t, opts)
	r.command("/set?kept=1&deleted=2", "[true,true]")
	opts.DataDir = t.TempDir()
	r = r.restart(opts)
	r.command("/del?deleted", "[true]")

	opts = crashed(t, opts)
	opts.Backups.Dir = copyOf(t, opts, files(t, opts.Backups.Dir)[0]).Backups.Dir
	r = r.restart(opts)
	r.command("/keys", `["kept"]`)
	assert.NotContains(t, r.logged(), "journal lacks")
}

func TestARestoreAndAFlushSurviveACrash(t *testing.T) {
	opts, _ := withBoth(t)
	r := newRig(t, opts)
	r.command("/set?saved=1", "[true]")
	name := r.backup()
	r.command("/flush", "[true]")
	newRig(t, crashed(t, opts)).command("/keys", "[]")
	r.command("/set?other=1", "[true]")
	r.command("/restore?"+name, "[true]")
	newRig(t, crashed(t, opts)).command("/keys", `["saved"]`)
}

func TestAPrewarmFileIsNotLoadedAgainAfterACrash(t *testing.T) {
	opts, dir := withBoth(t)
	write(t, dir, "seed.rc.bak", []byte(`{"kept": 1, "deleted": 2}`))
	r := newRig(t, opts)
	r.command("/del?deleted", "[true]")
	newRig(t, crashed(t, opts)).command("/keys", `["kept"]`)
	write(t, dir, "seed.rc.bak", []byte(`{"new": 3}`))
	newRig(t, crashed(t, opts)).command("/keys", `["kept","new"]`)
}

func TestABackupFromATimeWithoutTheJournalIsKept(t *testing.T) {
	opts, dir := withBoth(t)
	opts.Backups.Keep = 1
	without := opts
	without.DataDir = ""
	r := newRig(t, opts)
	r.command("/set?kept=1&deleted=2", "[true,true]")
	r = r.restart(opts)
	assert.NotContains(t, r.logged(), "journal lacks")
	r = r.restart(without)
	r.command("/del?deleted", "[true]")
	r = r.restart(opts)
	named := regexp.MustCompile(`journal lacks.*file=(\S+)`).FindStringSubmatch(r.logged())
	require.NotNil(t, named)
	r.clock.Advance(sec)
	r.backup()
	assert.FileExists(t, filepath.Join(dir, filepath.Base(named[1])))
	r.command("/restore?"+filepath.Base(named[1]), "[true]")
	r.command("/keys", `["kept"]`)
}

func TestTheDataDirectoryHasOneServerAtATime(t *testing.T) {
	opts := options{DataDir: t.TempDir(), Backups: restserver.Backups{LockTimeout: time.Millisecond}}
	first := newRig(t, opts)
	_, err := tryRig(t, opts)
	require.ErrorContains(t, err, filepath.Join(opts.DataDir, "journal", "default")+": another server is using it")
	first.restart(opts)
}

func TestDamageStopsTheStartAndChangesNothingUntilItIsSalvaged(t *testing.T) {
	opts, _ := withBoth(t)
	r := newRig(t, opts)
	for _, key := range []string{"before", "damaged", "after"} {
		r.want(200, "PUT /object/"+key, "")
	}
	require.NoError(t, r.Close())
	damaged := bytes.Replace(read(t, opts.DataDir, firstLog), []byte("damaged"), []byte("dama_ed"), 1)
	write(t, opts.DataDir, firstLog, damaged)

	_, err := tryRig(t, opts)
	require.Error(t, err)
	assert.Regexp(t, `0000000001\.log at offset \d+.*--salvage`, err.Error())
	assert.Equal(t, damaged, read(t, opts.DataDir, firstLog))

	salvaging := opts
	salvaging.Salvage = true
	r = newRig(t, salvaging)
	assert.Contains(t, r.logged(), "THE JOURNAL IS DAMAGED")
	assert.Regexp(t, `journal lacks.*file=\S+snapshot`, r.logged())
	r.restart(opts).command("/keys", `["before","after"]`)
	assert.Equal(t, damaged, read(t, opts.DataDir, firstLog+".damaged"))
}

func TestALogThatIsCutShortAfterACleanStopIsDamage(t *testing.T) {
	opts := options{DataDir: t.TempDir()}
	r := newRig(t, opts)
	for i := range 300 {
		r.want(200, fmt.Sprint("PUT /object/", i), "value")
	}
	require.NoError(t, r.Close())
	require.NoError(t, os.Truncate(filepath.Join(opts.DataDir, firstLog), 4096))

	_, err := tryRig(t, opts)
	require.Error(t, err)
	assert.Regexp(t, `0000000001\.log at offset \d+.*clean stop.*--salvage`, err.Error())
	opts.Salvage = true
	newRig(t, opts).want(200, "GET /object/0", "")
}

func TestLimitsBelowWhatTheJournalHoldsStopTheStartAndCutNothing(t *testing.T) {
	opts := options{DataDir: t.TempDir(), Enable: all}
	r := newRig(t, opts)
	r.command("/set?a=1&b=2", "[true,true]")
	require.NoError(t, r.Close())
	lowered := opts
	lowered.Default = namespace{Slots: 1, Strategy: policies.LRU}
	_, err := tryRig(t, lowered)
	require.ErrorContains(t, err, "2 items")
	r.restart(opts).command("/keys", `["a","b"]`)
}

func TestJournalSettingsThatWouldDoNothingAreReported(t *testing.T) {
	_, err := tryRig(t, options{DataDir: t.TempDir(), Default: namespace{Store: "redis://127.0.0.1:1"}})
	require.ErrorContains(t, err, "the data directory is for the memory store")
	assert.Contains(t, newRig(t, options{Fsync: sec}).logged(), "no effect without a data directory")
}

// testdata/journal1 is a data directory of version 1, with every kind of record. Every release must load it.
func TestGoldenJournal1LoadsWhole(t *testing.T) {
	rec := newReceiver(t)
	opts := crashed(t, options{DataDir: "testdata/journal1", Enable: all, Hooks: rec.hooks(), Namespaces: users, Delivery: patient, Backups: restserver.Backups{Dir: "testdata/journal1"}})
	write(t, opts.DataDir, "seed.rc.bak", []byte(`{"seeded": 1, "deleted": 2}`))
	r := newRig(t, opts)
	const first = 1893456000000000

	r.command("/keys", `["live","seeded","binary","held"]`)
	r.command("/ns/users/keys", `["after-flush"]`)
	assert.Equal(t, uint64(first+2), version(t, r.want(200, "GET /object/live", "")))
	got := r.want(200, "GET /object/binary", "")
	assert.Equal(t, []string{"\xff\x00", "image/x-rare", "600"}, []string{got.body, got.header.Get("Content-Type"), got.header.Get("Cacher-TTL")})
	stream := subscribe(t, r.listen()+"/events", "572401328176-3")
	assert.Contains(t, stream.next(), `"key":"unheard","value":4`)
	assert.Contains(t, stream.next(), `"key":"retrying","value":5`)

	failed := r.deliveries("?state=failed").Deliveries
	require.Len(t, failed, 1)
	assert.Equal(t, delivery{failed[0].ID, "failed", "billing", "failed", 1, "the receiver answered 410", 1}, failed[0])
	assert.Equal(t, []delivery{{"msg_d048953d5a22c5cet0", "retrying", "billing", "pending", 1, "the receiver answered 429", 5}}, r.deliveries("?state=pending").Deliveries)
	r.want(200, "POST /manage/default/deliveries/msg_d048953d5a22c5cet0/retry", "")
	rec.next().reply(200, `{"ttl": 5}`)
	r.awaitDeliveries()
	r.want(200, "GET /object/retrying", "")
}

// testdata/journal1-closed is a directory for both journal and backups, as a clean stop leaves it.
func TestGoldenJournal1AfterACleanStopLoadsWholeEitherWay(t *testing.T) {
	golden := options{DataDir: "testdata/journal1-closed", Enable: all, Backups: restserver.Backups{Dir: "testdata/journal1-closed"}}
	both, backups := crashed(t, golden), crashed(t, golden)
	backups.DataDir = ""
	for _, opts := range []options{both, backups} {
		r := newRig(t, opts)
		r.command("/dump", `[{"compacted":"1","logged":"2"}]`)
		assert.NotContains(t, r.logged(), "WARN")
	}
}
