package codec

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
	"github.com/cacherkit/cacherkit/internal/memstore/object"
	"github.com/cacherkit/cacherkit/internal/memstore/state"
	"github.com/cacherkit/cacherkit/internal/store"
)

func backupLines(t testing.TB) (lines []string) {
	now := clocktest.New().Now()
	entry := func(key, data string, deadline time.Time, ttl time.Duration, hooks store.Hooks) object.Entry {
		return object.New(store.Item{Key: key, Value: store.Value{Data: []byte(data), ContentType: store.Text}, Deadline: deadline, Version: 7}, ttl, hooks)
	}
	snapshot := &state.Snapshot{}
	snapshot.Items = append(snapshot.Items, slices.Values([]object.Entry{
		entry("k", "data", now, time.Second, store.Hooks{}),
		entry("empty", "", time.Time{}, cacher.Forever, store.Hooks{}),
		entry("é", "x", now, time.Hour, store.Hooks{OnTimeout: "a", OnKickout: "b"}),
	}))
	var backup strings.Builder
	require.NoError(t, WriteBackup(&backup, snapshot, now, false))
	return slices.Collect(strings.Lines(backup.String()))[2:5]
}

func TestTheItemParserTakesWhatWriteBackupWrites(t *testing.T) {
	for _, line := range backupLines(t) {
		assert.True(t, new(itemParser).parse([]byte(line), &record{}), line)
	}
}

func FuzzItemParser(f *testing.F) {
	for _, line := range backupLines(f) {
		f.Add(line)
		for _, change := range [][2]string{{`"k"`, `"\u006b"`}, {`"k"`, "\"\xff\""}, {`ZGF0`, "ZG\rF0"}, {`"ttl":`, `"ttl":0`}, {`"ttl":`, `"ttl":999999999`}, {`Z"`, `z"`}} {
			f.Add(strings.Replace(line, change[0], change[1], 1))
		}
	}
	f.Fuzz(func(t *testing.T, line string) {
		var own record
		if !new(itemParser).parse([]byte(line), &own) {
			return
		}
		var standard record
		require.NoError(t, json.Unmarshal([]byte(line), &standard))
		require.Equal(t, string(standard.Value.Data), string(own.Value.Data))
		standard.Value.Data, own.Value.Data = nil, nil
		require.Equal(t, standard, own)
	})
}
