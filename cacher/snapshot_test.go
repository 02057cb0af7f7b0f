package cacher_test

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"math"
	"os"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/clocktest"
	"github.com/cacherkit/cacherkit/policies"
)

func text[K comparable, V any](t *testing.T, s *cacher.Snapshot[K, V]) []byte {
	var buf bytes.Buffer
	n, err := s.WriteTo(&buf)
	require.NoError(t, err)
	require.EqualValues(t, buf.Len(), n)
	return buf.Bytes()
}

// golden is a version 1 snapshot. Every release must read it.
func golden(t testing.TB) []byte {
	data, err := os.ReadFile("testdata/v1.snapshot")
	require.NoError(t, err)
	return data
}

func (r *rig) restore(data []byte) error {
	s, err := cacher.ReadSnapshot[string, int](bytes.NewReader(data))
	require.NoError(r.t, err)
	return r.Restore(s)
}

func TestWritesTheGoldenSnapshot(t *testing.T) {
	r := newRig(t, options{})
	r.set("hour", 0, sec)
	r.set("forever", 1, forever)
	r.set("\xff\n", 2, 90*sec+1)
	r.set("hour", 3, time.Hour)
	r.set("", 0, 20*sec)
	r.clock.Advance(10 * sec)
	assert.Equal(t, string(golden(t)), string(text(t, r.Snapshot())))
}

func TestVersion2KeepsAgesAndLocalTimeKeys(t *testing.T) {
	golden, err := os.ReadFile("testdata/v2.snapshot")
	require.NoError(t, err)
	s, err := cacher.ReadSnapshot[time.Time, int](bytes.NewReader(golden))
	require.NoError(t, err)
	clk := clocktest.New()
	start := clk.Now()
	c := open(t, cacher.Options[time.Time, int]{Clock: clk, MaxAge: time.Hour})
	clk.Advance(30 * sec)
	require.NoError(t, c.Restore(s))
	for key, written := range map[time.Time]time.Duration{time.Unix(1e9, 0): 0, time.Unix(1e9, 0).UTC(): 10 * sec} {
		require.True(t, c.Touch(key, forever))
		e, _ := c.Peek(key)
		assert.Equal(t, start.Add(written+time.Hour), e.Deadline)
	}
}

func TestRule20_RestoreCarriesNoValuePastMaxAge(t *testing.T) {
	for maxAge, want := range map[time.Duration]time.Duration{time.Hour: time.Minute, 0: time.Minute + 10*sec} {
		from := newRig(t, options{MaxAge: maxAge})
		from.set("a", 1, forever)
		from.clock.Advance(10 * sec)
		r := newRig(t, options{MaxAge: time.Minute})
		r.clock.Advance(30 * sec)
		require.NoError(t, r.restore(text(t, from.Snapshot())))
		require.True(t, r.Touch("a", forever))
		assert.Equal(t, want, r.due("a"))
	}
}

func TestRestoreBringsBackValuesDeadlinesTTLsAndWriteOrder(t *testing.T) {
	crlf := append([]byte("\ufeff"), bytes.ReplaceAll(golden(t), []byte("\n"), []byte("\r\n"))...)
	for _, data := range [][]byte{golden(t), crlf} {
		r := newRig(t, options{Max: 4, MaxStrategy: policies.OldestFirst, TTL: sec})
		r.set("previous", 9, time.Hour)
		r.clock.Advance(15 * sec)
		require.NoError(t, r.restore(data))
		r.heard("Removed previous=9")
		assert.Equal(t, map[string]int{"forever": 1, "\xff\n": 2, "hour": 3, "": 0}, maps.Collect(r.All()))
		assert.Equal(t, []time.Duration{forever, 90*sec + 1, time.Hour}, []time.Duration{r.due("forever"), r.due("\xff\n"), r.due("hour")})
		r.Touch("hour", cacher.DefaultTTL)
		assert.Equal(t, time.Hour+15*sec, r.due("hour"))
		r.set("new", 4, forever)
		r.clock.Advance(5 * sec)
		r.heard("kickout forever=1", "KickedOut forever=1", "timeout =0", "Expired =0")
	}
}

func TestItemThatFellDueOnDiskIsNeverReadableAndTimesOut(t *testing.T) {
	var deadline time.Time
	r := newRig(t, options{ServeStale: true, OnTimeout: func(to timeout) verdict { deadline = to.Deadline; return to.Expire() }})
	r.clock.Advance(time.Minute)
	require.NoError(t, r.restore(golden(t)))
	assert.False(t, found(r.Get("")))
	r.clock.Advance(sec)
	r.heard("timeout =0", "Expired =0")
	assert.Equal(t, r.start.Add(20*sec), deadline)
}

func TestRestoreRefusesMoreLiveItemsThanFit(t *testing.T) {
	r := newRig(t, options{Max: 3, MaxStrategy: policies.LRU})
	r.set("previous", 9, forever)
	err := r.restore(golden(t))
	require.ErrorIs(t, err, cacher.ErrFull)
	require.ErrorContains(t, err, "4 items do not fit Max 3")
	r.holds("previous")
	r.heard()

	r.clock.Advance(time.Minute)
	require.NoError(t, r.restore(golden(t)))
	r.heard("Removed previous=9", "final =0", "Expired =0")
}

func TestEveryTruncationAndFlippedBitIsRefused(t *testing.T) {
	good := golden(t)
	damaged := [][]byte{append(slices.Clone(good), 'x'), bytes.Repeat(good, 2)}
	for i := range good {
		flipped := slices.Clone(good)
		flipped[i] ^= 1 << (i % 8)
		damaged = append(damaged, good[:min(i, len(good)-2)], flipped) // without its last LF it is whole
	}
	for _, data := range damaged {
		s, err := cacher.ReadSnapshot[string, int](bytes.NewReader(data))
		require.ErrorIs(t, err, cacher.ErrBadSnapshot, "%q", data)
		require.Nil(t, s)
	}
}

func TestAnEditorMayChangeTheBlanksAtASnapshotsEnd(t *testing.T) {
	want, err := cacher.ReadSnapshot[string, int](bytes.NewReader(golden(t)))
	require.NoError(t, err)
	text := strings.TrimSpace(string(golden(t)))
	for _, end := range []string{"", "\r", " \n", "\n\n", "\r\n\r\n", "\n \t"} {
		got, err := cacher.ReadSnapshot[string, int](strings.NewReader(text + end))
		require.NoError(t, err, "%q", end)
		assert.Equal(t, slices.Collect(want.All()), slices.Collect(got.All()))
		_, err = cacher.ReadSnapshot[string, int](strings.NewReader(text + end + "x"))
		require.ErrorIs(t, err, cacher.ErrBadSnapshot, "%q", end)
	}
}

func TestBadSnapshotErrorsNameTheCause(t *testing.T) {
	good := string(golden(t))
	for want, r := range map[string]io.Reader{
		"line 1: not a snapshot":      strings.NewReader("{}\n"),
		"line 1: version 3":           strings.NewReader(strings.Replace(good, `"version":1`, `"version":3`, 1)),
		"line 2: json: cannot unmars": strings.NewReader(strings.Replace(good, `"value":1`, `"value":"x"`, 1)),
		"line 6: the checksum":        strings.NewReader(strings.Replace(good, `"value":1`, `"value":7`, 1)),
		"line 6: truncated":           strings.NewReader(good[:len(good)-2]),
		assert.AnError.Error():        iotest.ErrReader(assert.AnError),
	} {
		_, err := cacher.ReadSnapshot[string, int](r)
		require.ErrorContains(t, err, want)
	}
}

func roundTrip[V any](t *testing.T, value V) error {
	c := open(t, cacher.Options[int, V]{})
	require.NoError(t, c.Set(0, value, forever))
	var buf bytes.Buffer
	if _, err := c.Snapshot().WriteTo(&buf); err != nil {
		return err
	}
	s, err := cacher.ReadSnapshot[int, V](&buf)
	require.NoError(t, err)
	assert.Equal(t, []cacher.Entry[int, V]{{Value: value}}, slices.Collect(s.All()))
	return nil
}

func TestSnapshotKeepsAValueWholeOrRefusesIt(t *testing.T) {
	type user struct {
		Name string
		Seen time.Time
		Next *user
	}
	require.NoError(t, roundTrip(t, user{Name: "\ufffd \\ufffd <&>\n", Next: &user{}}))
	require.NoError(t, roundTrip(t, "\xff\xfe"))
	require.NoError(t, roundTrip(t, bytes.Repeat([]byte{0, 255}, 100_000)))
	require.NoError(t, roundTrip(t, (*user)(nil)))
	require.NoError(t, roundTrip(t, int64(math.MaxInt64)))
	require.NoError(t, roundTrip(t, json.RawMessage(`"\ufffd"`)))

	require.ErrorContains(t, roundTrip(t, user{Name: "\xff"}), "not UTF-8")
	require.ErrorContains(t, roundTrip(t, []struct{ secret int }{{1}}), "field secret")
	require.ErrorContains(t, roundTrip(t, io.Reader(nil)), "interface io.Reader")
	require.ErrorContains(t, roundTrip(t, math.NaN()), "item 1")

	type stamped struct { // time.Time's MarshalJSON is promoted, and leaves out N
		time.Time
		N int
	}
	require.ErrorContains(t, roundTrip(t, stamped{N: 7}), "would not come back")
	require.ErrorContains(t, roundTrip(t, map[string]any{"n": int64(1<<53 + 1)}), "would not come back")
	require.NoError(t, roundTrip(t, map[string]any{"n": 1.5, "list": []any{"x", nil}}))
	_, err := open(t, cacher.Options[*int, int]{}).Snapshot().WriteTo(io.Discard)
	require.ErrorContains(t, err, "compared by address")
}

func FuzzReadSnapshot(f *testing.F) {
	f.Add(golden(f))
	f.Fuzz(func(t *testing.T, data []byte) {
		// Also with a fresh checksum, which the fuzzer could never guess.
		for _, input := range [][]byte{data, sealed(data)} {
			s, err := cacher.ReadSnapshot[string, int](bytes.NewReader(input))
			if err != nil {
				require.ErrorIs(t, err, cacher.ErrBadSnapshot)
				continue
			}
			r := newRig(t, options{})
			if err := r.Restore(s); err != nil {
				require.ErrorIs(t, err, cacher.ErrBadSnapshot)
				continue
			}
			again, err := cacher.ReadSnapshot[string, int](bytes.NewReader(text(t, r.Snapshot())))
			require.NoError(t, err)
			want, got := slices.Collect(s.All()), slices.Collect(again.All())
			require.Len(t, got, len(want))
			for i := range want {
				require.Equal(t, pair(want[i].Value, true)+want[i].Key, pair(got[i].Value, true)+got[i].Key)
			}
		}
	})
}

// sealed replaces the last line of data with a valid trailer.
func sealed(data []byte) []byte {
	body := data[:bytes.LastIndexByte(bytes.TrimSuffix(data, []byte("\n")), '\n')+1]
	return fmt.Appendf(slices.Clone(body), "{\"items\":%d,\"sha256\":\"%x\"}\n", bytes.Count(body, []byte("\n"))-1, sha256.Sum256(body))
}
