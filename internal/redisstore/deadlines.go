package redisstore

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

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
func (s *Store) dueFirst(q store.ObjectQuery) (page store.ObjectPage, _ error) {
	text, key, ok := strings.Cut(cmp.Or(q.Cursor, dueKey{}.String()), " ")
	deadline, err := strconv.ParseInt(text, 10, 64)
	if !ok || err != nil {
		return page, store.ErrCursor
	}
	keys, next, err := s.mergeDue(dueKey{deadline, key}, q)
	if err != nil {
		return page, err
	}
	unread := map[*shard][]string{}
	for _, d := range keys {
		sh := s.shardOf(d.key)
		unread[sh] = append(unread[sh], d.key)
	}
	page.Next = next
	for i, bytes := 0, 0; i < len(keys); i++ {
		sh := s.shardOf(keys[i].key)
		if rest := unread[sh]; len(rest) == 0 || rest[0] != keys[i].key {
			continue // it was read with an earlier key of its shard
		} else if bytes > store.PageBytes {
			page.Objects = only(page.Objects, keys[:i])
			page.Next = keys[i-1].String()
			break
		}
		described, read, err := s.preview(sh, unread[sh][:min(len(unread[sh]), step)], false, &page)
		if err != nil {
			return page, err
		}
		unread[sh], bytes = unread[sh][described:], bytes+read
	}
	_, _, err = s.preview(s.shards[0], nil, false, &page) // for the time, if nothing was read
	return page, err
}

// only drops the objects that are not among the keys.
func only(objects []store.Object, keys []dueKey) []store.Object {
	return slices.DeleteFunc(objects, func(o store.Object) bool {
		return !slices.ContainsFunc(keys, func(d dueKey) bool { return d.key == o.Key })
	})
}

// mergeDue merges the shards' orders from a place on. It returns the keys for a page, and the cursor of the next or "".
func (s *Store) mergeDue(at dueKey, q store.ObjectQuery) (keys []dueKey, next string, _ error) {
	type queue struct {
		*shard
		keys []dueKey // read, but not merged yet
		more bool     // the shard may have others after them
	}
	queues := make([]queue, len(s.shards))
	for i, sh := range s.shards {
		queues[i] = queue{shard: sh, more: true}
	}
	const lookedAtPerPage = scansPerPage * step
	count, listed := min(step, lookedAtPerPage/len(queues)), map[string]bool{}
	if q.Prefix == "" { // then every key is listed, and each shard has about as many of them
		count = min(count, 2*q.Limit/len(queues)+4)
	}
	for lookedAt := 0; lookedAt < lookedAtPerPage; lookedAt++ {
		var first *queue
		for i := range queues {
			u := &queues[i]
			if len(u.keys) == 0 && u.more {
				var err error
				if u.keys, err = s.dueAfter(u.shard, at, count); err != nil {
					return nil, "", err
				}
				u.more = len(u.keys) == count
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

func (s *Store) dueAfter(sh *shard, at dueKey, count int) (keys []dueKey, _ error) {
	reply, err := s.run(sh, sh.scripts.due, strconv.FormatInt(at.deadline, 10), at.key, strconv.Itoa(count))
	for pair := range slices.Chunk(reply, 2) {
		keys = append(keys, dueKey{number(pair[1]), pair[0]})
	}
	return keys, err
}
