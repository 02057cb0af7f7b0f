package redisstore

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/cacherkit/cacherkit/internal/store"
)

// dueKey is a place in the order of deadlines, which is the same in every shard.
type dueKey struct {
	deadline int64 // in microseconds
	key      string
}

func (d dueKey) before(other dueKey) bool {
	return d.deadline < other.deadline || d.deadline == other.deadline && d.key < other.key
}

func (d dueKey) String() string { return fmt.Sprint(d.deadline, " ", d.key) }

// dueFirst returns a page of the items that have a deadline. A cursor is the last key that a page has looked at.
func (s *Store) dueFirst(ctx context.Context, q store.ObjectQuery) (page store.ObjectPage, _ error) {
	text, key, ok := strings.Cut(cmp.Or(q.Cursor, dueKey{}.String()), " ")
	deadline, err := strconv.ParseInt(text, 10, 64)
	if !ok || err != nil {
		return page, store.ErrCursor
	}
	keys, next, err := s.mergeDue(ctx, dueKey{deadline, key}, q)
	if err != nil {
		return page, err
	}
	unread := map[*shard][]string{s.shards[0]: nil} // which gives the time, if there are no keys
	for _, d := range keys {
		sh := s.shardOf(d.key)
		unread[sh] = append(unread[sh], d.key)
	}
	var mu sync.Mutex                  // guards page and read
	read := map[string]*store.Object{} // nil for an item that has gone
	_, err = sideBySide(slices.Collect(maps.Keys(unread)), func(sh *shard) (bool, error) {
		var part store.ObjectPage
		described, _, err := s.preview(ctx, sh, unread[sh], false, &part)
		mu.Lock()
		defer mu.Unlock()
		for _, key := range unread[sh][:described] {
			read[key] = nil
		}
		for i, o := range part.Objects {
			read[o.Key] = &part.Objects[i]
		}
		page.Now = part.Now
		return true, err
	})
	page.Next = next
	for i := 0; i < len(keys) && err == nil; i++ {
		if o, isRead := read[keys[i].key]; !isRead { // its shard has reached a script's bytes
			page.Next = keys[i-1].String()
			break
		} else if o != nil {
			page.Objects = append(page.Objects, *o)
		}
	}
	return page, err
}

// mergeDue merges the shards' orders from a place on. It returns the keys for a page, and the cursor of the next or "".
func (s *Store) mergeDue(ctx context.Context, at dueKey, q store.ObjectQuery) (keys []dueKey, next string, _ error) {
	type queue struct {
		*shard
		keys []dueKey // read, but not merged yet
		more bool     // the shard may have others after them
	}
	queues := make([]*queue, len(s.shards))
	for i, sh := range s.shards {
		queues[i] = &queue{shard: sh}
	}
	const lookedAtPerPage = scansPerPage * step
	count, listed := min(step, lookedAtPerPage/len(queues)), map[string]bool{}
	if q.Prefix == "" { // then every key is listed, and each shard has about as many of them
		count = min(count, 2*q.Limit/len(queues)+4)
	}
	refill := func(u *queue) (_ bool, err error) {
		u.keys, err = s.dueAfter(ctx, u.shard, at, count)
		u.more = len(u.keys) == count
		return u.more, err
	}
	if _, err := sideBySide(queues, refill); err != nil {
		return nil, "", err
	}
	for lookedAt := 0; lookedAt < lookedAtPerPage; lookedAt++ {
		var first *queue
		for _, u := range queues {
			if len(u.keys) == 0 && u.more {
				if _, err := refill(u); err != nil {
					return nil, "", err
				}
			}
			if len(u.keys) > 0 && (first == nil || u.keys[0].before(first.keys[0])) {
				first = u
			}
		}
		if first == nil {
			return keys, "", nil
		} else if len(keys) == q.Limit {
			break
		}
		at, first.keys = first.keys[0], first.keys[1:]
		if strings.HasPrefix(at.key, q.Prefix) && !listed[at.key] { // a touch can bring it up again
			keys, listed[at.key] = append(keys, at), true
		}
	}
	return keys, at.String(), nil
}

func (s *Store) dueAfter(ctx context.Context, sh *shard, at dueKey, count int) (keys []dueKey, _ error) {
	reply, err := s.run(ctx, sh, sh.scripts.due, strconv.FormatInt(at.deadline, 10), at.key, strconv.Itoa(count))
	for pair := range slices.Chunk(reply, 2) {
		keys = append(keys, dueKey{number(pair[1]), pair[0]})
	}
	return keys, err
}
