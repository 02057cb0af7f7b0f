package main

import (
	"hash/maphash"
	"sync"
	"time"
)

// timers is what people write by hand: a sharded map with a time.AfterFunc per
// item, which an overwrite resets. It has no limit.
type timers struct {
	setup
	seed   maphash.Seed
	shards [64]timerShard
}

type timerShard struct {
	sync.Mutex
	items map[string]*timed
	_     [48]byte // a cache line each
}

type timed struct {
	value value
	timer *time.Timer
}

func openTimers(o setup) cache {
	t := &timers{setup: o, seed: maphash.MakeSeed()}
	for i := range t.shards {
		t.shards[i].items = map[string]*timed{}
	}
	return cache{
		get:    func(key string) bool { return t.get(key, o.sliding) },
		set:    func(key string, v value) { t.set(key, v, o.ttl) },
		setFor: t.set,
		touch:  func(key string) { t.get(key, true) },
		remove: t.remove,
		close:  t.close,
	}
}

func (t *timers) shard(key string) *timerShard {
	return &t.shards[maphash.String(t.seed, key)%uint64(len(t.shards))]
}

func (t *timers) get(key string, restart bool) bool {
	s := t.shard(key)
	s.Lock()
	defer s.Unlock()
	it := s.items[key]
	if it != nil && restart {
		it.timer.Reset(t.ttl)
	}
	return it != nil
}

func (t *timers) set(key string, v value, ttl time.Duration) {
	s := t.shard(key)
	s.Lock()
	defer s.Unlock()
	if old := s.items[key]; old != nil {
		if old.timer.Reset(ttl) {
			old.value = v
			return
		}
		old.timer.Stop() // it has fired, and its function must find the item replaced
	}
	it := &timed{value: v}
	s.items[key] = it
	it.timer = time.AfterFunc(ttl, func() {
		s.Lock()
		current := s.items[key] == it
		if current {
			delete(s.items, key)
		}
		s.Unlock()
		if current {
			t.onExpiry(it.value)
		}
	})
}

func (t *timers) remove(key string) {
	s := t.shard(key)
	s.Lock()
	defer s.Unlock()
	if it := s.items[key]; it != nil {
		it.timer.Stop()
		delete(s.items, key)
	}
}

func (t *timers) close() {
	for i := range t.shards {
		s := &t.shards[i]
		s.Lock()
		for _, it := range s.items {
			it.timer.Stop()
		}
		clear(s.items)
		s.Unlock()
	}
}
