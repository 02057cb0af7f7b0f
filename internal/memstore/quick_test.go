package memstore

import (
	"encoding/json"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/clocktest"
	"github.com/cacherkit/cacherkit/internal/store"
	"github.com/cacherkit/cacherkit/policies"
)

func backupLines(t testing.TB) (lines []string) {
	s, err := New(configFor(policies.NoAdd), clocktest.New())
	require.NoError(t, err)
	defer s.Close()
	hooked := put("é", "x", time.Hour)
	hooked.Hooks = store.Hooks{OnTimeout: "a", OnKickout: "b"}
	_, err = s.Do(t.Context(), put("k", "data", time.Second), put("empty", "", cacher.Forever), hooked)
	require.NoError(t, err)
	var backup strings.Builder
	require.NoError(t, s.Save(&backup))
	return slices.Collect(strings.Lines(backup.String()))[2:5]
}

func TestTheQuickParserTakesWhatSaveWrites(t *testing.T) {
	for _, line := range backupLines(t) {
		assert.True(t, new(quickParser).parse([]byte(line), &record{}), line)
	}
}

func FuzzQuickParser(f *testing.F) {
	for _, line := range backupLines(f) {
		f.Add(line)
		for _, change := range [][2]string{{`"k"`, `"\u006b"`}, {`"k"`, "\"\xff\""}, {`ZGF0`, "ZG\rF0"}, {`"ttl":`, `"ttl":0`}, {`"ttl":`, `"ttl":999999999`}, {`Z"`, `z"`}} {
			f.Add(strings.Replace(line, change[0], change[1], 1))
		}
	}
	f.Fuzz(func(t *testing.T, line string) {
		var quick record
		if !new(quickParser).parse([]byte(line), &quick) {
			return
		}
		var slow record
		require.NoError(t, json.Unmarshal([]byte(line), &slow))
		require.Equal(t, string(slow.Value.Data), string(quick.Value.Data))
		slow.Value.Data, quick.Value.Data = nil, nil
		require.Equal(t, slow, quick)
	})
}
