package store_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/internal/store"
)

func TestAReaderGoesBackOverTheLatestEventsWhichHaveTheirTimes(t *testing.T) {
	conformWithShards(t, store.Config{MaxBytes: 1 << 30}, func(t *testing.T, r *rig) {
		var all []string
		for i := range 3 {
			r.must(put(fmt.Sprint("k", i), "", sec))
			r.clock.Advance(sec)
			all = append(all, fmt.Sprint("k", i, " ", time.Duration(i+1)*sec))
		}
		for n, want := range map[int][]string{0: nil, 2: all[1:], 9: all} {
			reader, err := r.Subscribe(t.Context(), "")
			require.NoError(t, err)
			reader.Rewind(n)
			var got []string
			for e, _, _ := reader.Next(); e != nil; e, _, _ = reader.Next() {
				got = append(got, fmt.Sprint(e.Key, " ", time.UnixMilli(e.UnixMilli).Sub(r.start)))
			}
			assert.ElementsMatch(t, want, got)
		}
	})
}
