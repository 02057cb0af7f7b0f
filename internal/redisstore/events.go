package redisstore

import (
	"context"

	"github.com/valkey-io/valkey-go"

	"github.com/cacherkit/cacherkit/internal/events"
)

// Subscribe implements store.Store. From the first call on, this process copies
// the streams into its feed, so that subscribers cost Redis nothing.
func (s *Store) Subscribe(ctx context.Context, lastID string) (*events.Reader, error) {
	s.mirroring.Store(true)
	_, err := sideBySide(s.shards, func(sh *shard) (bool, error) {
		return heed(ctx, &sh.doubts, scope{}, func() (bool, error) { return true, s.mirror(sh, "") })
	})
	if err != nil {
		return nil, err
	}
	return s.feed.Reader(lastID), nil
}

// mirror copies a shard's new events, unless the feed has latest already.
func (s *Store) mirror(sh *shard, latest string) error {
	before := sh.mirrorErr.Load()
	sh.mirrorMu.Lock()
	defer sh.mirrorMu.Unlock()
	if failed := sh.mirrorErr.Load(); failed != before { // while we waited: do not add our own timeout
		return *failed
	}
	for sh.mirrored != latest {
		page, err := s.eventsAfter(sh)
		if err != nil {
			failed := classify(err)
			sh.mirrorErr.Store(&failed)
			return failed
		}
		for _, entry := range page {
			fields := entry.FieldValues
			r, err := parseRecord(fields["key"], fields["record"])
			if err != nil {
				return err
			}
			e := r.event(fields["type"])
			id, _ := events.ParseID(entry.ID) // whose mark is the time: see events.lua
			e.Hook, e.Error, e.UnixMilli = fields["hook"], fields["error"], int64(id.Mark)
			s.feed.Mirror(sh.index, id, e)
			sh.mirrored = entry.ID
		}
		if len(page) < step {
			break
		}
	}
	return nil
}

// eventsAfter returns a step of those that are not mirrored yet. It needs mirrorMu.
func (s *Store) eventsAfter(sh *shard) ([]valkey.XRangeEntry, error) {
	return retry(context.Background(), s.opts.Timeout, func() ([]valkey.XRangeEntry, error) {
		return s.conn.Call(func(ctx context.Context, c valkey.Client) valkey.ValkeyResult {
			return c.Do(ctx, c.B().Xrange().Key(sh.keys[eventsKey]).Start("("+sh.mirrored).End("+").Count(step).Build())
		}).AsXRange()
	})
}
