package restserver_test

import (
	"bytes"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding/unicode"

	"github.com/cacherkit/cacherkit/policies"
	"github.com/cacherkit/cacherkit/restserver"
)

func withBackups(t *testing.T) (options, string) {
	dir := t.TempDir()
	return options{Enable: all, Backups: restserver.Backups{Dir: dir}}, dir
}

func (r *rig) backup() string {
	r.t.Helper()
	m := regexp.MustCompile(`^{"errors":\[\],"response":\["([\w.-]+)"\]}$`).FindStringSubmatch(r.want(200, "GET /backup", "").body)
	require.NotNil(r.t, m)
	return m[1]
}

func files(t *testing.T, dir string) (names []string) {
	entries, err := os.ReadDir(dir)
	require.NoError(t, err)
	for _, e := range entries {
		names = append(names, e.Name())
	}
	return names
}

func read(t *testing.T, path ...string) []byte {
	data, err := os.ReadFile(filepath.Join(path...))
	require.NoError(t, err)
	return data
}

func write(t *testing.T, dir, name string, data []byte) {
	require.NoError(t, os.WriteFile(filepath.Join(dir, name), data, 0o600))
}

func TestRestartKeepsEveryNamespaceWithDeadlinesTypesAndOrder(t *testing.T) {
	opts, _ := withBackups(t)
	opts.Namespaces = users
	r := newRig(t, opts)
	r.want(200, "PUT /object/z?ttl=100", "\xff", "Content-Type", "image/png")
	r.command("/set?a=1", "[true]")
	r.want(200, "POST /users/u", "value=x")
	r.clock.Advance(10 * sec)
	require.NoError(t, r.Close())
	r.want(503, "PUT /object/late", "")

	opts.Clock = r.clock
	r = newRig(t, opts)
	r.command("/keys", `["z","a"]`)
	got := r.want(200, "GET /object/z", "")
	assert.Equal(t, []string{"\xff", "image/png", "90"}, []string{got.body, got.header.Get("Content-Type"), got.header.Get("Cacher-TTL")})
	assert.Equal(t, "100", r.want(200, "PATCH /object/z", "").header.Get("Cacher-TTL"))
	r.command("/ns/users/dump", `[{"u":"x"}]`)
}

func TestTimedBackupsNeedAChangeAndTheNewestFiveStay(t *testing.T) {
	opts, dir := withBackups(t)
	r := newRig(t, opts)
	write(t, dir, "mine.rc.bak", []byte("{}"))
	r.command("/del?absent", "[true]")
	r.clock.Advance(time.Hour)
	assert.Len(t, files(t, dir), 1)
	for range 7 {
		serve(r, "GET /incr?n", "")
		r.clock.Advance(2 * time.Minute)
	}
	names := files(t, dir)
	require.Len(t, names, 6)
	assert.Equal(t, []string{"backup-20300101T010500.000Z.snapshot", "mine.rc.bak"}, []string{names[0], names[5]})
	r.command("/dump?"+names[0], `[{"n":3}]`)
}

func TestRestoreReplacesTheContentsOrChangesNothing(t *testing.T) {
	opts, dir := withBackups(t)
	opts.Default = namespace{Slots: 2, Strategy: policies.LRU}
	r := newRig(t, opts)
	r.command("/set?a=1", "[true]")
	name := r.backup()
	r.command("/set?a=2&b=2", "[true,true]")

	outside := t.TempDir()
	write(t, outside, "x.rc.bak", []byte(`{"outside":1}`))
	require.NoError(t, os.Symlink(filepath.Join(outside, "x.rc.bak"), filepath.Join(dir, "link.rc.bak")))
	write(t, dir, "three.rc.bak", []byte(`{"a":1,"b":2,"c":3}`))
	write(t, dir, "broken.rc.bak", []byte("{\"a\":1,\n}"))
	write(t, dir, "cut", read(t, dir, name)[:100])
	for query, says := range map[string]string{
		"": "exactly one", "a&b": "exactly one", "nothing": "no such backup", "cut": `"cut": cacher: bad snapshot`,
		"../" + filepath.Base(outside) + "/x.rc.bak": "outside", filepath.Join(outside, "x.rc.bak"): "outside", `..\x`: "outside",
		"link.rc.bak": "escapes", "three.rc.bak": "3 items", "broken.rc.bak": "line 2",
	} {
		assert.Contains(t, r.failing("/restore?"+query, "[]", 0), says)
	}
	r.command("/dump", `[{"a":"2","b":"2"}]`)
	r.command("/restore?"+name, "[true]")
	r.command("/dump", `[{"a":"1"}]`)
	assert.Contains(t, newRig(t, options{Enable: all}).failing("/backup", "[]", 0), "backup directory")
}

func TestDamagedNewestBackupIsNamedKeptForGoodAndSkipped(t *testing.T) {
	for _, damage := range []func([]byte) []byte{
		func(b []byte) []byte { return b[:len(b)-10] },
		func(b []byte) []byte { return bytes.Replace(b, []byte(`"key":"a"`), []byte(`"key":"c"`), 1) },
		func([]byte) []byte { return nil },
	} {
		opts, dir := withBackups(t)
		r := newRig(t, opts)
		r.command("/set?a=1", "[true]")
		r.backup()
		r.command("/set?a=2&b=2", "[true,true]")
		require.NoError(t, r.Close())
		newest := files(t, dir)[1]
		damaged := damage(read(t, dir, newest))
		write(t, dir, newest, damaged)

		r = newRig(t, opts)
		assert.Regexp(t, "level=ERROR .*DAMAGED.*"+newest, r.logged())
		r.command("/dump", `[{"a":"1"}]`)
		require.NoError(t, r.Close())
		r = newRig(t, opts)
		for range 10 {
			r.backup()
		}
		assert.Equal(t, string(damaged), string(read(t, dir, newest)))
	}
}

func TestBackupWithMoreItemsThanSlotsStopsTheStart(t *testing.T) {
	opts, dir := withBackups(t)
	r := newRig(t, opts)
	r.command("/set?a&b&c", "[true,true,true]")
	require.NoError(t, r.Close())
	before := files(t, dir)

	opts.Default = namespace{Slots: 2, Strategy: policies.LRU}
	_, err := tryRig(t, opts)
	require.ErrorContains(t, err, before[0])
	require.ErrorContains(t, err, "3 items")
	assert.Equal(t, before, files(t, dir))
}

func TestPrewarmFilesLoadAsPeopleSaveThem(t *testing.T) {
	const clean = "{\n  \"name\": \"Zoë 😀\",\n  \"n\": 12345678901234567890,\n  \"list\": [\n1]\n}\n"
	encode := func(order unicode.Endianness, bom unicode.BOMPolicy) []byte {
		data, err := unicode.UTF16(order, bom).NewEncoder().Bytes([]byte(clean))
		require.NoError(t, err)
		return data
	}
	for _, data := range [][]byte{
		read(t, "testdata/seed.rc.bak"), []byte(clean), []byte("\ufeff" + clean), bytes.ReplaceAll([]byte(clean), []byte("\n"), []byte("\r\n")),
		encode(unicode.LittleEndian, unicode.UseBOM), encode(unicode.BigEndian, unicode.UseBOM), encode(unicode.LittleEndian, unicode.IgnoreBOM),
	} {
		opts, dir := withBackups(t)
		write(t, dir, "seed.rc.bak", data)
		newRig(t, opts).command("/dump", `[{"name":"Zoë 😀","n":12345678901234567890,"list":[1]}]`)
	}
}

func TestPrewarmFileGoesOverTheBackupOncePerContent(t *testing.T) {
	opts, dir := withBackups(t)
	r := newRig(t, opts)
	r.command("/set?a=old&b=old", "[true,true]")
	write(t, dir, "seed.rc.bak", []byte(`{"b":"seed","c":"seed"}`))
	write(t, dir, "latin1.rc.bak", []byte("{\"d\":\"\xe9\"}"))
	restart := func() {
		require.NoError(t, r.Close())
		r = newRig(t, opts)
	}
	restart()
	r.command("/dump", `[{"a":"old","b":"seed","c":"seed"}]`)
	assert.Regexp(t, "level=ERROR .*latin1.rc.bak.*line 1 is not UTF-8", r.logged())
	r.command("/del?c", "[true]")
	restart()
	r.command("/keys", `["a","b"]`)
	write(t, dir, "seed.rc.bak", []byte(`{"e":1}`))
	restart()
	r.command("/keys", `["a","b","e"]`)

	require.NoError(t, r.Close())
	backups, err := filepath.Glob(filepath.Join(dir, "*.snapshot"))
	require.NoError(t, err)
	write(t, dir, filepath.Base(slices.Max(backups)), nil) // the only one that has e
	newRig(t, opts).command("/keys", `["a","b","e"]`)
}

const (
	olderOfRESTCache  = "2026-12-25_04:16:38:549Z.rc.bak"
	latestOfRESTCache = "2026-12-25_04_17_38_002Z.rc.bak" // as a copy to Windows may be named
)

// fromRESTCache writes two of its backups, of which the later lacks a key, and has the older time of change.
func fromRESTCache(t *testing.T, dir string) {
	write(t, dir, latestOfRESTCache, []byte(`{"user":"2"}`))
	require.NoError(t, os.Chtimes(filepath.Join(dir, latestOfRESTCache), time.Time{}, time.Unix(1, 0)))
	write(t, dir, olderOfRESTCache, []byte(`{"session":"1","user":"1"}`))
}

func TestOfRESTCachesOwnBackupsOnlyTheLatestIsEverLoaded(t *testing.T) {
	for _, with := range []func(*testing.T) (options, string){withBackups, withBoth} {
		opts, dir := with(t)
		fromRESTCache(t, dir)
		write(t, dir, "a.rc.bak", []byte(`{"a":1}`))
		write(t, dir, "b-"+olderOfRESTCache, []byte(`{"b":1}`))
		r := newRig(t, opts)
		r.command("/get?session&user&a&b", `[null,"2",1,1]`)
		assert.Regexp(t, "only the latest of RESTCache's .*"+olderOfRESTCache, r.logged())

		r.command("/del?user", "[true]")
		r = r.restart(opts)
		r.command("/get?session&user", "[null,null]")
		require.NoError(t, os.Remove(filepath.Join(dir, latestOfRESTCache)))
		r.restart(opts).command("/get?session&user&a", "[null,null,1]")
	}
}

func TestOfAUsersFileAndRESTCachesLatestTheNewerHasTheLastWord(t *testing.T) {
	for user, changed := range map[string]time.Time{`["2"]`: time.Unix(0, 0), `["seed"]`: time.Unix(2, 0)} {
		opts, dir := withBackups(t)
		fromRESTCache(t, dir)
		write(t, dir, "seed.rc.bak", []byte(`{"user":"seed"}`))
		require.NoError(t, os.Chtimes(filepath.Join(dir, "seed.rc.bak"), time.Time{}, changed))
		newRig(t, opts).command("/get?user", user)
	}
}

func TestIfRESTCachesLatestBackupCannotBeOpenedNoOlderOneIsLoaded(t *testing.T) {
	opts, dir := withBackups(t)
	elsewhere := t.TempDir()
	fromRESTCache(t, elsewhere)
	write(t, dir, olderOfRESTCache, read(t, elsewhere, olderOfRESTCache))
	require.NoError(t, os.Symlink(filepath.Join(elsewhere, latestOfRESTCache), filepath.Join(dir, latestOfRESTCache)))
	r := newRig(t, opts)
	r.command("/keys", "[]")
	assert.Regexp(t, "level=ERROR .*"+latestOfRESTCache, r.logged())
}

func TestAJournalRemembersWhichOfRESTCachesBackupsWasTheLatest(t *testing.T) {
	opts, dir := withBoth(t)
	fromRESTCache(t, dir)
	newRig(t, opts)
	require.NoError(t, os.Remove(filepath.Join(dir, latestOfRESTCache)))
	newRig(t, crashed(t, opts)).command("/dump", `[{"user":"2"}]`)
}

func TestIfRESTCachesLatestBackupIsCutShortTheOneBeforeIsLoaded(t *testing.T) {
	opts, dir := withBackups(t)
	fromRESTCache(t, dir)
	write(t, dir, latestOfRESTCache, []byte(`{"us`))
	write(t, dir, "2026-12-25_04:15:00:000Z.rc.bak", []byte(`{"oldest":1}`))
	r := newRig(t, opts)
	r.command("/keys", `["session","user"]`)
	assert.Regexp(t, "level=ERROR .*"+latestOfRESTCache, r.logged())
}

func TestABackupLoadsAfterAnEditorHasChangedItsLastLineEnd(t *testing.T) {
	opts, dir := withBackups(t)
	r := newRig(t, opts)
	r.command("/set?a=1", "[true]")
	name := r.backup()
	for _, end := range []string{"", "\n\n"} {
		fresh, freshDir := withBackups(t)
		write(t, freshDir, name, append(bytes.TrimSpace(read(t, dir, name)), end...))
		newRig(t, fresh).command("/keys", `["a"]`)
	}
}

func TestLoadThatPassesTheLimitOnTheWayIsNotCutSilently(t *testing.T) {
	opts, dir := withBackups(t)
	opts.Default.MaxBytes = 2000
	large := strings.Repeat("x", 1000)
	write(t, dir, "seed.rc.bak", []byte(`{"a":"`+large+`","b":"`+large+`","a":1}`))
	_, err := tryRig(t, opts)
	require.ErrorIs(t, err, restserver.ErrFull)
}

func TestUnreadableBackupStopsTheStart(t *testing.T) {
	opts, dir := withBackups(t)
	const name = "backup-20300101T000000.000Z.snapshot"
	outside := t.TempDir()
	write(t, outside, name, read(t, "testdata/v1.snapshot"))
	require.NoError(t, os.Symlink(filepath.Join(outside, name), filepath.Join(dir, name)))
	_, err := tryRig(t, opts)
	require.ErrorContains(t, err, "cannot read the backup "+filepath.Join(dir, name))
}

// testdata/v1.snapshot is a version 1 backup. Every release must load it.
func TestGoldenBackupLoadsWhole(t *testing.T) {
	rec := newReceiver(t)
	opts, dir := withBackups(t)
	opts.Hooks = rec.hooks()
	write(t, dir, "backup-20300101T000000.000Z.snapshot", read(t, "testdata/v1.snapshot"))
	r := newRig(t, opts)

	c := rec.next()
	assert.Equal(t, "msg_000000000000002at0", c.header.Get("webhook-id"))
	c.reply(200, `{"keep": true}`)
	r.awaitDeliveries()
	r.command("/get?held&text", `[{"n":1},"hi"]`)
	assert.Equal(t, "30", r.want(200, "PATCH /object/held", "").header.Get("Cacher-TTL"))
	got := r.want(200, "GET /object/%FF", "")
	assert.Equal(t, []string{"\x00\xff", "image/png", "20"}, []string{got.body, got.header.Get("Content-Type"), got.header.Get("Cacher-TTL")})
	r.clock.Advance(20 * sec)
	assert.Contains(t, rec.next().body, `"keyBase64":"/w=="`)
}
