package restserver_test

import (
	"fmt"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/internal/testproc"
	"github.com/cacherkit/cacherkit/restserver"
)

// This file has the starts whose settings are not those of the run before.

// eachWayToSave runs a test with a journal, and with backups.
func eachWayToSave(t *testing.T, test func(*testing.T, options)) {
	t.Run("journal", func(t *testing.T) { test(t, options{Enable: all, DataDir: t.TempDir()}) })
	t.Run("backups", func(t *testing.T) { test(t, options{Enable: all, Backups: restserver.Backups{Dir: t.TempDir()}}) })
}

// eachPlaceForBoth gives a test options with a journal and backups, and the same with only the backups.
func eachPlaceForBoth(t *testing.T, test func(t *testing.T, both, backups options)) {
	for _, place := range []string{"one directory", "two"} {
		t.Run(place, func(t *testing.T) {
			backups, dir := withBackups(t)
			both := backups
			if both.DataDir = dir; place == "two" {
				both.DataDir = t.TempDir()
			}
			test(t, both, backups)
		})
	}
}

func TestAJournalThatTheBackupsHaveOvertakenGivesWayToThem(t *testing.T) {
	eachPlaceForBoth(t, func(t *testing.T, both, backups options) {
		r := newRig(t, both)
		r.command("/set?kept=1&deleted=2", "[true,true]")
		r = r.restart(backups)
		assert.NotContains(t, r.logged(), "WARN")
		r.command("/del?deleted", "[true]")
		r = r.restart(both)
		r.command("/keys", `["kept"]`)
		r.command("/set?later=3", "[true]")
		newRig(t, crashed(t, options{Enable: all, DataDir: both.DataDir})).command("/keys", `["kept","later"]`)

		require.NoError(t, r.Close())
		require.NoError(t, os.RemoveAll(filepath.Join(both.DataDir, "journal")))
		r.restart(both).command("/keys", `["kept","later"]`)
	})
}

func TestAfterACrashTheJournalCannotBeDroppedByMistake(t *testing.T) {
	opts, _ := withBoth(t)
	r := newRig(t, opts).restart(opts) // so the newest backup is that of a clean stop
	r.command("/set?journaled=1", "[true]")
	opts = crashed(t, opts)
	backups := opts
	backups.DataDir = ""
	_, err := tryRig(t, backups)
	require.ErrorContains(t, err, "may have changes that the backups lack")

	r = newRig(t, crashed(t, opts))
	r.command("/keys", `["journaled"]`)
	require.NoError(t, os.Remove(regexp.MustCompile(`delete (.+)`).FindStringSubmatch(err.Error())[1]))
	r = newRig(t, backups)
	r.command("/keys", "[]")
	assert.Contains(t, r.logged(), "starting without the journal")
}

func TestTheWarningOfAMissingJournalNamesOnlyAPlaceWhereItWas(t *testing.T) {
	for _, linked := range []bool{true, false} {
		opts, dir := withBoth(t)
		opts.DataDir = t.TempDir()
		r := newRig(t, opts)
		name := r.backup()
		copied, copiedDir := withBackups(t)
		write(t, copiedDir, name, read(t, dir, name))
		if linked {
			write(t, copiedDir, "journal.link", read(t, dir, "journal.link"))
		}
		require.NoError(t, r.Close())
		require.NoError(t, os.RemoveAll(opts.DataDir))

		logged := newRig(t, copied).logged()
		assert.Contains(t, logged, "starting without the journal")
		assert.NotContains(t, logged, filepath.Join(copiedDir, "journal"))
		assert.Equal(t, linked, strings.Contains(logged, filepath.Join(opts.DataDir, "journal", "default")))
	}
}

func TestAJournalThatWentOnWithoutBackupsCannotBeDroppedByMistake(t *testing.T) {
	eachPlaceForBoth(t, func(t *testing.T, both, backups options) {
		r := newRig(t, both).restart(options{DataDir: both.DataDir})
		r.command("/set?journaled=1", "[true]")
		require.NoError(t, r.Close())
		_, err := tryRig(t, backups)
		require.ErrorContains(t, err, filepath.Join(both.DataDir, "journal", "default")+" may have changes")
		r.restart(both).restart(backups).command("/keys", `["journaled"]`)
	})
}

func TestIfJournalAndBackupsHaveEachGoneTheirOwnWayTheUserChooses(t *testing.T) {
	for choice, keys := range map[string]string{`move (.+) away`: `["backed-up"]`, `empty file (.+)`: `["journaled"]`} {
		eachPlaceForBoth(t, func(t *testing.T, both, backups options) {
			r := newRig(t, options{DataDir: both.DataDir})
			r.command("/set?journaled=1", "[true]")
			r.clock.Advance(sec)
			r = r.restart(backups)
			r.command("/set?backed-up=1", "[true]")
			require.NoError(t, r.Close())
			_, err := tryRig(t, both)
			require.ErrorContains(t, err, "is newer than the journal")

			if path := regexp.MustCompile(choice).FindStringSubmatch(err.Error())[1]; filepath.Ext(path) == ".keep" {
				write(t, path, "", nil)
			} else {
				require.NoError(t, os.Rename(path, filepath.Join(t.TempDir(), "away")))
			}
			r.restart(both).restart(both).command("/keys", keys)
		})
	}
}

func TestADataDirectoryThatAnotherHasReplacedIsNotTakenForCurrent(t *testing.T) {
	first, _ := withBackups(t)
	second := first
	first.DataDir, second.DataDir = t.TempDir(), t.TempDir()
	r := newRig(t, first)
	r.command("/set?deleted=1", "[true]")
	r = r.restart(second)
	r.command("/del?deleted", "[true]")
	require.NoError(t, r.Close())
	_, err := tryRig(t, first)
	require.ErrorContains(t, err, "is newer than the journal")
}

func TestADamagedBackupNeverCostsTheJournal(t *testing.T) {
	eachPlaceForBoth(t, func(t *testing.T, both, backups options) {
		r := newRig(t, backups)
		r.command("/set?deleted=1", "[true]")
		r = r.restart(both)
		r.command("/del?deleted", "[true]")
		r.command("/set?journaled=1", "[true]")
		for _, last := range []options{both, backups} {
			r = r.restart(last)
			require.NoError(t, r.Close())
			names, err := filepath.Glob(filepath.Join(backups.Backups.Dir, "*.snapshot"))
			require.NoError(t, err)
			require.NoError(t, os.Truncate(names[len(names)-1], 0))
			if last.DataDir != "" {
				_, err = tryRig(t, backups)
				require.ErrorContains(t, err, "may have changes that the backups lack")
			}
			r = r.restart(both)
			r.command("/keys", `["journaled"]`)
		}
	})
}

func TestAfterACrashAnEmptyDataDirectoryIsNotTakenForTheJournal(t *testing.T) {
	opts, _ := withBoth(t)
	newRig(t, opts).command("/set?journaled=1", "[true]")
	opts = crashed(t, opts)
	opts.DataDir = t.TempDir()
	_, err := tryRig(t, opts)
	require.ErrorContains(t, err, "may have changes that the backups lack")
}

func TestWhatIsStoredUnderAnOldNameIsReportedWithCounts(t *testing.T) {
	eachWayToSave(t, func(t *testing.T, opts options) {
		opts.Hooks, opts.Namespaces = answering(t, 410), map[string]namespace{"users": {}, "empty": {}}
		r := newRig(t, opts)
		r.failDelivery()
		r.want(200, "PUT /object/a?ttl=9&on_timeout=billing&on_kickout=billing", "")
		r.want(200, "PUT /object/b?on_kickout=billing", "")
		r.want(200, "PUT /ns/users/object/u", "")
		r = r.restart(opts)
		assert.NotContains(t, r.logged(), "WARN")

		opts.Hooks, opts.Namespaces = map[string]restserver.Webhook{"Billing": opts.Hooks["billing"]}, map[string]namespace{"people": {}}
		r = r.restart(opts)
		assert.Regexp(t, `WARN.*configure a webhook of that name.* hook=billing items=2 deliveries=1`, r.logged())
		assert.Regexp(t, `WARN.*configure that namespace again.* dir=\S+/users items=1 deliveries=0`, r.logged())
		assert.NotContains(t, r.logged(), "/empty")
	})
}

func TestALowerBoundCutsNoFailedDeliveries(t *testing.T) {
	eachWayToSave(t, func(t *testing.T, opts options) {
		opts.Hooks = answering(t, 410)
		r := newRig(t, opts)
		for i := range 5 {
			r.want(200, fmt.Sprint("PUT /object/", i, "?ttl=1&on_timeout=billing"), "1")
		}
		r.clock.Advance(sec)
		r.awaitMetric("cacher_hook_failed{", "5")
		opts.Delivery.MaxPending = 2
		r = r.restart(opts)
		assert.Len(t, r.deliveries("?state=failed").Deliveries, 5)

		r.want(200, "PUT /object/next?ttl=1&on_timeout=billing", "1")
		r.clock.Advance(sec)
		r.awaitMetric("cacher_hook_failures_total{", "1")
		assert.Len(t, r.deliveries("?state=failed").Deliveries, 5)
	})
}

func TestAlsoAfterARestartARenewalDoesNotWaitForAFailingWebhook(t *testing.T) {
	testproc.Slow(t)
	eachWayToSave(t, func(t *testing.T, opts options) {
		own, shared := newReceiver(t), newReceiver(t)
		opts.Hooks, opts.Default = maps.Clone(own.hooks()), namespace{OnTimeout: "shared"}
		opts.Hooks["shared"] = shared.hooks()["billing"]
		r := newRig(t, opts)
		r.want(200, "PUT /object/a?ttl=1&on_timeout=billing", "1")
		r.clock.Advance(sec)
		own.next().answer <- response{status: 503, header: http.Header{"Retry-After": {"1800"}}}
		testproc.Eventually(t, func() bool { return r.deliveries("").Deliveries[0].Attempts == 1 })
		shared.next() // is cut off

		r = r.restart(opts)
		shared.next().reply(200, `{"ttl": 60}`)
		r.awaitMetric("cacher_hook_pending", "1")
		r.want(200, "GET /object/a", "")
	})
}

func TestASubscriberThatComesStraightBackHearsAllThatFellDue(t *testing.T) {
	eachWayToSave(t, func(t *testing.T, opts options) {
		const items = 50
		opts.Limits.Events = 10
		r := newRig(t, opts)
		lastID := subscribe(t, r.listen()+"/events", "").id
		for i := range items {
			r.want(200, fmt.Sprint("PUT /object/", i, "?ttl=", items-i), "1")
		}
		require.NoError(t, r.Close())
		r.clock.Advance(time.Hour)
		r = r.restart(opts).restart(opts)
		r.clock.Advance(10 * sec)
		s := subscribe(t, r.listen()+"/events", lastID)
		for i := range items {
			require.Contains(t, s.next(), `"key":"`+strconv.Itoa(items-1-i))
		}

		r.clock.Advance(time.Minute)
		assert.Contains(t, subscribe(t, r.listen()+"/events", lastID).next(), "event: gap", "the buffer is back at its limit")
	})
}

func TestRelativeDirectoriesOutlastAChangeOfTheWorkingDirectory(t *testing.T) {
	home, other := t.TempDir(), t.TempDir()
	t.Chdir(home)
	opts := options{Enable: all, DataDir: "data", Backups: restserver.Backups{Dir: "backups"}}
	r := newRig(t, opts)
	t.Chdir(other)
	r.want(200, "PUT /object/k", "1")
	require.NoError(t, r.Close())
	assert.NoDirExists(t, "backups")
	t.Chdir(home)
	opts.DataDir = ""
	r.restart(opts).want(200, "GET /object/k", "")
}
