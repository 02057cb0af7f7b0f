package store_test

import (
	"math"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/internal/store"
)

func TestItemIsAbsentFromItsDeadlineBeforeAnyTick(t *testing.T) {
	conform(t, store.Config{Interval: time.Hour}, func(t *testing.T, r *rig) {
		const key, data = "\x00\n\xff", "\n\n\x00\xfe\n"
		r.must(put(key, data, sec))
		r.clock.Advance(sec - time.Microsecond)
		assert.Equal(t, text(data), r.do(store.Op{Key: key}).Item.Value)
		assert.Equal(t, store.Info{Items: 1, Expiring: 1, Bytes: store.Cost(key, text(data))}, r.info())

		r.clock.Advance(time.Microsecond)
		assert.False(t, r.do(store.Op{Key: key}).Found)
		assert.False(t, r.do(store.Op{Kind: store.Touch, Key: key}).Found)
		assert.Zero(t, r.info().Items)
		assert.Empty(t, r.items())
		random, err := r.Random(t.Context())
		require.NoError(t, err)
		assert.Empty(t, random)
	})
}

func TestTouchAndKeepDeadline(t *testing.T) {
	conform(t, store.Config{}, func(t *testing.T, r *rig) {
		keeping := put("a", "2", time.Hour)
		keeping.KeepDeadline = true
		r.must(put("a", "1", 10*sec), put("b", "1", forever))
		r.clock.Advance(2 * sec)
		r.must(store.Op{Kind: store.Touch, Key: "a"})
		assert.Equal(t, "a=1@12s b=1", r.items(), "a touch makes nothing younger")
		r.clock.Advance(sec)
		r.must(keeping, store.Op{Kind: store.Touch, Key: "b", TTL: time.Minute})
		assert.Equal(t, "b=1@1m3s a=2@12s", r.items())
		r.must(store.Op{Kind: store.Touch, Key: "a"}, store.Op{Kind: store.Touch, Key: "b", TTL: forever})
		assert.Equal(t, "b=1 a=2@13s", r.items())
	})
}

func TestConditions(t *testing.T) {
	conform(t, store.Config{}, func(t *testing.T, r *rig) {
		for _, step := range []struct {
			condition store.Condition
			holds     bool
		}{
			{store.Condition{Match: []string{store.Any}}, false},
			{store.Condition{NoneMatch: []string{store.Any}}, true},
			{store.Condition{NoneMatch: []string{store.Any}}, false},
			{store.Condition{Match: []string{`"other"`}}, false},
			{store.Condition{Match: []string{`"other"`, text("1").ETag}}, true},
			{store.Condition{NoneMatch: []string{text("1").ETag}}, false},
		} {
			op := put("a", "1", forever)
			op.If = step.condition
			assert.Equal(t, step.holds, r.do(op).Err == nil, step.condition)
		}
	})
}

func TestIncrIsExactIn64Bits(t *testing.T) {
	conform(t, store.Config{}, func(t *testing.T, r *rig) {
		for _, c := range []struct {
			stored string
			delta  int64
			want   string
			err    error
		}{
			{"9007199254740992", 1, "9007199254740993", nil}, // past a double's precision
			{` "+007"` + "\n", -8, "-1", nil},
			{"-0", 0, "0", nil},
			{"-1", math.MinInt64 + 1, "-9223372036854775808", nil},
			{"9223372036854775807", 1, "", store.ErrOverflow},
			{"-9223372036854775808", -1, "", store.ErrOverflow},
			{"9223372036854775808", -1, "", store.ErrNotInteger},
			{"1.5", 1, "", store.ErrNotInteger},
			{"", 1, "", store.ErrNotInteger},
			{`" 1"`, 1, "", store.ErrNotInteger},
		} {
			r.must(put("n", c.stored, time.Minute))
			result := r.do(store.Op{Kind: store.Incr, Key: "n", Delta: c.delta, TTL: forever})
			require.Equal(t, c.err, result.Err, c.stored)
			if c.err == nil {
				assert.Equal(t, store.NewValue([]byte(c.want), store.JSON), result.Item.Value)
				c.stored = c.want
			}
			assert.Equal(t, "n="+c.stored+"@1m0s", r.items())
		}
	})
}

func TestBatchesAreAtomicAndNoCountIsLost(t *testing.T) {
	conform(t, store.Config{}, func(t *testing.T, r *rig) {
		var wg sync.WaitGroup
		for id := range 4 {
			wg.Go(func() {
				for i := range 200 {
					value := strconv.Itoa(id*1000 + i)
					_, err := r.Do(t.Context(), put("a", value, forever), put("b", value, forever))
					assert.NoError(t, err)
					pair, err := r.Do(t.Context(), store.Op{Key: "a"}, store.Op{Key: "b"})
					assert.NoError(t, err)
					assert.Equal(t, pair[0].Item.Data, pair[1].Item.Data)
					_, err = r.Do(t.Context(), store.Op{Kind: store.Incr, Key: "n", Delta: 1, TTL: forever})
					assert.NoError(t, err)
				}
			})
		}
		wg.Wait()
		assert.Equal(t, "800", string(r.do(store.Op{Key: "n"}).Item.Data))
	})
}
