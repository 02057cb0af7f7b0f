package redisstore

import "time"

// NextPoll returns when the first shard is polled next.
func (s *Store) NextPoll() time.Time {
	p := s.shards[0].poller
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.next
}
