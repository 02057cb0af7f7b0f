package memstore

import (
	"iter"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/internal/store"
	"github.com/cacherkit/cacherkit/internal/store/storetest"
)

// reads are the ways to see key k, or that it is absent.
var reads = map[string]func(*rig) string{
	"get": func(r *rig) string { return string(r.Get("k").Item.Data) },
	"batch": func(r *rig) string {
		results, err := r.Do(r.t.Context(), store.Op{Key: "other"}, store.Op{Key: "k"})
		assert.NoError(r.t, err)
		return string(results[1].Item.Data)
	},
	"items": func(r *rig) string {
		items, err := r.Items(r.t.Context(), true)
		assert.NoError(r.t, err)
		return dataOfK(items)
	},
	"extension": func(r *rig) (data string) {
		assert.NoError(r.t, r.Transact(func(tx Tx) {
			data = string(tx.Do(store.Op{Key: "k"}).Item.Data)
			assert.Equal(r.t, data, dataOfK(tx.Items()))
		}))
		return data
	},
}

func dataOfK(items iter.Seq[store.Item]) (data string) {
	for item := range items {
		if item.Key == "k" {
			data += string(item.Data)
		}
	}
	return data
}

// changesToK each change k from "old" to something else.
var changesToK = map[string]struct {
	make  func(*rig) error
	after string
}{
	"write":  {do(put("k", "mid", time.Hour), put("k", "new", time.Hour)), "new"},
	"delete": {do(store.Op{Kind: store.Delete, Key: "k"}), ""},
	"expire": {do(store.Op{Kind: store.Touch, Key: "k", TTL: -1}), ""},
	"kickout": {do(put("1", "", time.Hour), put("2", "", time.Hour), put("3", "", time.Hour), put("4", "", time.Hour), put("5", "", time.Hour),
		put("6", "", time.Hour)), ""},
	"flush": {func(r *rig) error { return r.Flush(r.t.Context()) }, ""},
}

func do(ops ...store.Op) func(*rig) error {
	return func(r *rig) error {
		_, err := r.Do(r.t.Context(), ops...)
		return err
	}
}

// stall holds every sync until the channel is closed.
func (r *rig) stall() chan<- struct{} {
	proceed := make(chan struct{})
	r.beforeSync(func() error { <-proceed; return nil })
	return proceed
}

func TestNoReadShowsAChangeBeforeItIsSynced(t *testing.T) {
	for name, change := range changesToK {
		t.Run(name, func(t *testing.T) {
			withRig(t, func(t *testing.T, r *rig) {
				r.must(put("k", "old", time.Hour))
				proceed, answers := r.stall(), make(chan string, len(reads)+2)
				go func() { assert.NoError(t, change.make(r)); answers <- change.after }()
				synctest.Wait()
				for how, read := range reads {
					if name == "flush" && how == "get" {
						assert.Equal(t, "old", read(r), "it does not wait for what may be a long restore")
						read = reads["batch"]
					}
					go func() { answers <- read(r) }()
				}
				go func() {
					refused := put("k", "", time.Hour)
					refused.If.Version = 1
					assert.NoError(t, do(refused)(r))
					answers <- change.after
				}()
				synctest.Wait()
				assert.Empty(t, answers)
				close(proceed)
				for range cap(answers) {
					assert.Equal(t, change.after, <-answers)
				}
			})
		})
	}
}

func TestAReadOfAnotherKeyDoesNotWaitForTheDisk(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		r.must(put("k", "old", time.Hour))
		other := "other"
		for r.log.slot(other) == r.log.slot("k") {
			other += "x"
		}
		defer close(r.stall())
		go func() { _ = do(put(other, "", time.Hour))(r) }()
		synctest.Wait()
		assert.Equal(t, "old", reads["get"](r))
		_, err := r.Info(t.Context())
		assert.NoError(t, err)
	})
}

func TestAfterAFailedSyncReadsGoOnWithoutTheChange(t *testing.T) {
	for name, change := range changesToK {
		t.Run(name, func(t *testing.T) {
			withRig(t, func(t *testing.T, r *rig) {
				r.must(put("k", "old", time.Hour))
				r.beforeSync(func() error { return syscall.EIO })
				err := change.make(r)
				require.ErrorIs(t, err, store.ErrUnavailable)
				require.ErrorContains(t, err, "may yet take effect")
				r.advance(3 * time.Second)
				for name, read := range reads {
					assert.Equal(t, "old", read(r), name)
				}
				random, err := r.Random(t.Context())
				require.NoError(t, err)
				assert.Equal(t, "k", random)
				require.EqualError(t, do(put("refused", "", time.Hour))(r), "the store is unavailable: the journal cannot be written: input/output error")
				require.NoError(t, r.Transact(func(tx Tx) { assert.ErrorIs(t, tx.Do(put("refused", "", time.Hour)).Err, store.ErrUnavailable) }))
				assert.False(t, r.JournalStatus().Up)

				r.sync.Store(nil)
				r.advance(time.Second)
				assert.True(t, r.JournalStatus().Up)
				assert.Equal(t, change.after, reads["get"](r))
				assert.False(t, r.Get("refused").Found)
				next := openRig(t, r.config, r.disk.PowerLoss(), r.clock)
				defer next.Close()
				assert.Equal(t, r.kept(), next.kept())
			})
		})
	}
}

func TestNoEventOrWebhookGoesOutBeforeItIsSynced(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		r.must(put("k", "old", time.Second))
		reader, proceed, claims := r.feed.Reader(""), make(chan struct{}), make(chan int, 1)
		r.beforeSync(func() error { <-proceed; return syscall.EIO })
		claim := func() { claimed, _ := r.Claim(t.Context(), storetest.UpTo(1)); claims <- len(claimed) }
		r.advance(time.Second)
		go claim()
		synctest.Wait()
		assert.Empty(t, heard(reader))
		assert.Empty(t, claims)

		close(proceed)
		assert.Zero(t, <-claims)
		assert.Empty(t, heard(reader))
		_, _, err := r.Deliveries(t.Context(), store.Query{Limit: 1})
		require.ErrorIs(t, err, store.ErrUnavailable)

		r.due.Store(false)
		r.sync.Store(nil)
		r.advance(time.Second)
		assert.True(t, r.due.Load())
		claim()
		assert.Equal(t, 1, <-claims)
		assert.Equal(t, []string{"k"}, heard(reader))
	})
}

func TestAWebhookIsNotToldThatItsVerdictIsBeatenBeforeThatIsSynced(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		r.must(put("k", "old", time.Second))
		r.advance(time.Second)
		proceed, final := r.stall(), make(chan bool, 1)
		go func() { _ = changesToK["delete"].make(r) }()
		synctest.Wait()
		go func() { claimed, _ := r.Claim(t.Context(), storetest.UpTo(1)); final <- claimed[0].Final }()
		synctest.Wait()
		assert.Empty(t, final)
		close(proceed)
		assert.True(t, <-final)
	})
}

func TestOnAFullDiskWritesAreRefusedWholeAndTimeoutsGoOn(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		r.must(put("k", "old", time.Hour), put("due", "", time.Second))
		reader, large := r.feed.Reader(""), strings.Repeat("x", 5000)
		r.disk.SetCapacity(0)
		require.ErrorIs(t, do(put("k", "new", time.Hour), put("large", large, time.Hour))(r), store.ErrDiskFull)
		require.ErrorIs(t, r.restore(large, "large"), store.ErrDiskFull)
		assert.False(t, r.JournalStatus().Up)
		r.advance(time.Second)
		assert.Equal(t, []string{"due"}, heard(reader))

		r.disk.SetCapacity(1 << 30)
		assert.True(t, r.JournalStatus().Up)
		for name, read := range reads {
			assert.Equal(t, "old", read(r), name)
		}
		r.must(put("large", large, time.Hour))
	})
}
