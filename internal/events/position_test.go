package events_test

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/internal/events"
)

// sharded returns a feed whose shards have had that many events each, give or take, and keep the last
// three. It also returns the position before the last, in the form that lists them.
func sharded(shards int, each, spread, mark uint64) (*events.Feed, string) {
	f, rnd, listed := events.NewFeed(shards, 0, events.Limits{Count: 3, Bytes: 1 << 20}), rand.New(rand.NewPCG(1, each)), []string{}
	for shard := range shards {
		last := each + rnd.Uint64N(spread)
		for seq := last - 2; seq <= last; seq++ {
			f.Mirror(shard, events.ID{Mark: mark + seq, Seq: seq}, &events.Event{Key: "k"})
		}
		listed = append(listed, fmt.Sprint(mark+last-1, "-", last-1))
	}
	return f, strings.Join(listed, ".")
}

func TestAnIDOfManyShardsIsShortAndResumesAnywhereAsAListedOneDoes(t *testing.T) {
	const now = 1_800_000_000_000
	for _, c := range []struct {
		each, spread uint64
		most         int
	}{{4, 4, 170}, {4000, 200, 400}, {400_000, 2000, 550}, {4, 1 << 45, 2200}} {
		f, listed := sharded(256, c.each, c.spread, now)
		other, _ := sharded(256, c.each, c.spread, now)
		r := f.Reader(listed)
		for left := 256; left >= 0; left-- {
			id := string(r.AppendID(nil))
			require.Less(t, len(id), c.most)
			require.Equal(t, strings.TrimSpace(strings.Repeat("k ", left)), rest(other.Reader(id)))
			r.Next()
		}
	}
}

func TestACompactIDThatIsNotOfThisHistoryGivesAGap(t *testing.T) {
	f, listed := sharded(8, 10, 5, 1000)
	id := string(f.Reader(listed).AppendID(nil))
	failedOver, _ := sharded(8, 10, 5, 2000)
	fewer, _ := sharded(5, 10, 5, 1000)
	for _, r := range []*events.Reader{
		failedOver.Reader(id), fewer.Reader(id), f.Reader(id[:len(id)-2]), f.Reader("~"), f.Reader("~_____________w"),
		f.Reader("1-0.1-0.1-0.1-9223372036854775808.1-0.1-0.1-0.1-0"),
	} {
		assert.Less(t, len(r.AppendID(nil)), 100)
		assert.Contains(t, rest(r), "gap")
	}

	for seq := range uint64(3) {
		f.Mirror(0, events.ID{Mark: 1, Seq: 100 + seq}, &events.Event{Key: "new"})
	}
	heard := rest(f.Reader(id))
	assert.Equal(t, []int{1, 3, 7}, []int{strings.Count(heard, "gap"), strings.Count(heard, "new"), strings.Count(heard, "k")}, "only the shard that has moved on repeats")
}
