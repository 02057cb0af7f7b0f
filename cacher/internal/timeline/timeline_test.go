package timeline

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func add(t *Timeline, at Instant, order int64) *Entry {
	e := new(Entry)
	e.Init(Stamp{at, order}, 10)
	t.Add(e)
	return e
}

func extend(e *Entry, to Stamp) bool {
	from, ok := e.Movable()
	return ok && e.Extend(from, to)
}

// pass claims all that is due by upTo.
func pass(t *Timeline, upTo Instant) (entries []*Entry) {
	t.BeginPass()
	for {
		e, stamp := t.Next(Through(upTo))
		if e != nil {
			t.Claim(e)
			entries = append(entries, e)
		} else if stamp.At == Never {
			return entries
		}
	}
}

func TestPassClaimsInStampOrderHoweverDeadlinesMoved(t *testing.T) {
	for _, horizon := range []Instant{0, 150, 1000} {
		line, rnd := New(false, nil), rand.New(rand.NewPCG(1, 1))
		stamps := map[*Entry]Stamp{}
		var all []*Entry
		for order := int64(1); order < 3000; order++ {
			s := Stamp{100 + Instant(rnd.IntN(100)), order}
			if order == 1500 {
				require.True(t, line.Prepare(horizon, 10_000))
			}
			if order < 1000 {
				all = append(all, add(&line, s.At, order))
				stamps[all[len(all)-1]] = s
				continue
			}
			e := all[rnd.IntN(len(all))]
			if s.At < e.Deadline() || !extend(e, s) {
				line.Reset(e, s, 10, false)
			}
			stamps[e] = s
		}
		slices.SortFunc(all, func(a, b *Entry) int {
			if stamps[a].Before(stamps[b]) {
				return -1
			}
			return 1
		})
		due := slices.IndexFunc(all, func(e *Entry) bool { return e.Deadline() > 180 })
		counted, ok := line.CountOverdue(180, 10_000)
		require.True(t, ok)
		require.Equal(t, due, counted)
		require.True(t, slices.Equal(all, pass(&line, 200)))
	}
}

func TestOrderThatIsTheStartOfTheTTLSurvivesPacking(t *testing.T) {
	line := New(false, nil)
	var late, early Entry
	late.Init(Stamp{90, 80}, 10)
	early.Init(Stamp{100, 85}, 15)
	line.Add(&late)
	line.Add(&early)
	require.True(t, extend(&late, Stamp{100, 90}))
	assert.True(t, slices.Equal([]*Entry{&early, &late}, pass(&line, 100)))
}

func TestExtendThatIsUnderWayCannotReviveAnOverdueEntry(t *testing.T) {
	line := New(false, nil)
	e := add(&line, 100, 1)
	from, _ := e.Movable()
	require.False(t, e.Overdue(99))
	require.True(t, e.Overdue(100))
	assert.False(t, e.Extend(from, Stamp{200, 2}))
	assert.EqualValues(t, 100, e.Deadline())
}

func TestPreparePinsWhatIsNearAndRefilesWhatHasMoved(t *testing.T) {
	line := New(false, nil)
	near, moved := add(&line, 100, 1), add(&line, 100, 2)
	require.True(t, extend(moved, Stamp{500, 3}))
	require.False(t, line.Prepare(200, 1))
	require.True(t, line.Prepare(200, 10))
	assert.EqualValues(t, 500, line.Unprepared())
	assert.False(t, extend(near, Stamp{600, 4}))
	assert.False(t, extend(add(&line, 150, 5), Stamp{600, 6}))
	assert.True(t, extend(moved, Stamp{600, 7}))
}

func TestKeptEntryIsLiveAndClaimedOncePerPass(t *testing.T) {
	line := New(false, nil)
	e := add(&line, 100, 1)
	for range 3 {
		require.Len(t, pass(&line, 100), 1)
		require.True(t, line.StillClaimed(e, Stamp{100, 1}))
		line.Keep(e, Never)
		require.False(t, e.Overdue(100))
		next, _ := line.Next(Through(100))
		require.Nil(t, next)
	}
	line.Reset(e, Stamp{100, 2}, 0, false)
	require.Len(t, pass(&line, 100), 1)
	assert.False(t, line.StillClaimed(e, Stamp{100, 1}))
}

func TestSetAsideHidesAnEntryAndKeepsItsPlace(t *testing.T) {
	line := New(true, nil)
	first, second := add(&line, 100, 1), add(&line, 100, 2)
	putBack := line.SetAside(first)
	assert.Same(t, second, line.Earliest(0))
	putBack()
	e, _ := line.FirstOverdue(100)
	assert.Same(t, first, e)
}

func TestPastDeadlineSetDuringAPassWaitsForTheNextAndHidesNoOther(t *testing.T) {
	line := New(false, nil)
	before, during := add(&line, 90, 1), add(&line, 50, 3)
	limit := Stamp{100, 2}
	e, _ := line.Next(limit)
	require.Same(t, before, e)
	line.Claim(e)
	e, _ = line.Next(limit)
	require.Nil(t, e)
	assert.Same(t, during, pass(&line, 101)[0])
	assert.EqualValues(t, 50, during.Deadline())
}

func TestGuardedEntryIsClaimedButNotGivenUp(t *testing.T) {
	line := New(false, func(*Entry) int64 { return 7 })
	guarded := &Entry{Guarded: true}
	guarded.Init(Stamp{90, 1}, 10)
	line.Add(guarded)
	open := add(&line, 100, 2)
	e, _ := line.FirstOverdue(100)
	require.Same(t, open, e)
	require.True(t, line.GuardedAwaitsPass(100))
	require.Len(t, slices.Collect(line.AllOverdue(100, false)), 1)
	require.True(t, slices.Equal([]*Entry{guarded, open}, pass(&line, 100)))
	require.False(t, line.GuardedAwaitsPass(100))
	require.EqualValues(t, 7, line.GuardedWeight(100))
	line.Keep(guarded, Never)
	assert.Zero(t, line.GuardedWeight(100))
}

func TestKeepLapsesWhetherOrNotTheEntryIsClaimedAgain(t *testing.T) {
	for _, again := range []bool{false, true} {
		line := New(false, nil)
		e := add(&line, 100, 1)
		pass(&line, 100)
		line.Keep(e, 150)
		if again {
			pass(&line, 120)
		}
		require.EqualValues(t, 150, line.OverdueFrom())
		before, _ := line.CountOverdue(149, 10)
		after, _ := line.CountOverdue(150, 10)
		assert.Equal(t, []int{0, 1}, []int{before, after})
		assert.Equal(t, again, line.StillClaimed(e, Stamp{100, 1}))
	}
}
