package events_test

import (
	"runtime"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/internal/events"
)

// rest returns the keys of what the reader has not seen, with "gap" for a gap.
func rest(r *events.Reader) string {
	var keys []string
	for {
		switch e, gap, _ := r.Next(); {
		case gap:
			keys = append(keys, "gap")
		case e != nil:
			keys = append(keys, e.Key)
		default:
			return strings.Join(keys, " ")
		}
	}
}

func publish(f *events.Feed, keys string) {
	for key := range strings.FieldsSeq(keys) {
		f.Publish(&events.Event{Key: key})
	}
}

func TestEitherLimitDropsTheOldestAndLeavesAGap(t *testing.T) {
	for _, limits := range []events.Limits{{Count: 2, Bytes: 1 << 20}, {Count: 100, Bytes: 2 * (events.Overhead + 1)}} {
		f := events.NewFeed(1, 7, limits)
		slow, quick := f.Reader(""), f.Reader("")
		publish(f, "a b")
		assert.Equal(t, "a b", rest(quick))
		publish(f, "c")
		assert.Equal(t, "c", rest(quick))
		assert.Equal(t, "gap b c", rest(slow))
	}
	f := events.NewFeed(1, 7, events.Limits{Count: 1, Bytes: 1})
	r := f.Reader("")
	publish(f, "large")
	assert.Equal(t, "large", rest(r), "the newest stays")
}

func TestAReaderResumesOnlyFromAnIDOfThisHistory(t *testing.T) {
	f := events.NewFeed(1, 7, events.Limits{Count: 10, Bytes: 1 << 20})
	publish(f, "a b")
	for id, want := range map[string]string{"": "", "7-0": "a b", "7-1": "b", "7-2": "", "7-3": "gap a b", "8-1": "gap a b", "x": "gap a b", "7-1.7-1": "gap a b"} {
		r := f.Reader(id)
		assert.Equal(t, want, rest(r), id)
		assert.Equal(t, "7-2", string(r.AppendID(nil)))
	}
}

func TestShardsTakeTurnsAndAMissingNumberIsAGap(t *testing.T) {
	f := events.NewFeed(2, 0, events.Limits{Count: 10, Bytes: 1 << 20})
	r := f.Reader("")
	_, _, more := r.Next()
	for i, key := range []string{"a", "b"} {
		f.Mirror(0, events.ID{Mark: 5, Seq: uint64(i + 1)}, &events.Event{Key: key})
	}
	<-more
	f.Mirror(1, events.ID{Mark: 6, Seq: 1}, &events.Event{Key: "x"})
	assert.Equal(t, "x a b", rest(r))
	f.Mirror(1, events.ID{Mark: 6, Seq: 3}, &events.Event{Key: "z"})
	assert.Equal(t, "gap z", rest(f.Reader(string(r.AppendID(nil)))))
}

func TestARenderingIsSharedWhileItIsInUseAndNotKept(t *testing.T) {
	e, renders := &events.Event{}, 0
	render := func(*events.Event) []byte { renders++; return make([]byte, 1000) }
	inUse := e.Rendered(render)
	runtime.GC()
	assert.Same(t, inUse, e.Rendered(render))
	runtime.GC()
	e.Rendered(render)
	assert.Equal(t, 2, renders)
}

func TestAResumedHistoryGoesOnButIsNotTakenForAnotherContinuation(t *testing.T) {
	limits := events.Limits{Count: 10, Bytes: 1 << 20}
	first, second := events.NewFeed(1, 7, limits), events.NewFeed(1, 8, limits)
	publish(first, "a b")
	second.Resume(first.History())
	publish(first, "lost")
	publish(second, "c")
	for id, want := range map[string]string{"7-0": "a b c", "7-2": "c", "7-3": "gap a b c", "8-3": ""} {
		assert.Equal(t, want, rest(second.Reader(id)), id)
	}
}

func TestAStagedEventIsHiddenAndDisplacesNoneUntilItIsRevealed(t *testing.T) {
	f := events.NewFeed(1, 7, events.Limits{Count: 2, Bytes: 1 << 20})
	early := f.Reader("")
	publish(f, "a")
	for i, key := range []string{"b", "c"} {
		assert.Equal(t, events.ID{Mark: 7, Seq: uint64(i + 2)}, f.Stage(&events.Event{Key: key}))
	}
	late := f.Reader("")
	assert.Equal(t, "a", rest(early))
	assert.Len(t, f.History().Entries, 3)
	f.Reveal(1)
	assert.Equal(t, "b", rest(early))
	f.Reveal(1)
	assert.Equal(t, "b c", rest(late))
}

func TestAStretchLastsWhileAReaderIsAtWorkOnItsBurst(t *testing.T) {
	feed := events.NewFeed(1, 1, events.Limits{Count: 2, Bytes: 1 << 20})
	reader := feed.Reader("")
	feed.Stretch(events.Limits{Count: 8})
	for range 8 {
		feed.Publish(&events.Event{})
	}
	for range 3 {
		_, gap, _ := reader.Next()
		require.False(t, gap)
		require.False(t, feed.Relax())
	}
	require.True(t, feed.Relax())
	_, gap, _ := reader.Next()
	assert.True(t, gap)
}
