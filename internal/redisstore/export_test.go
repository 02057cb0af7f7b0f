package redisstore

import (
	"time"

	"github.com/cacherkit/cacherkit/internal/store"
)

// NextPoll returns when the first shard is polled next.
func (s *Store) NextPoll() time.Time {
	p := s.shards[0].poller
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.next
}

// SendTogether runs operations on the first shard as if each had a caller of its own.
func (s *Store) SendTogether(ops []store.Op) ([]store.Result, error) { return s.send(s.shards[0], ops) }
