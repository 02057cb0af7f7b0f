package redisstore

import (
	"fmt"
	"hash/crc32"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/internal/store"
)

// This file and lua/ define what is stored. docs/contributing/redis-layout.md describes it, and
// any change to it needs a new version. This is the part of that before the point: it
// rises, with a migration, only when earlier releases cannot work on the data.
const layout = "1"

// keysOf returns the KEYS of a shard's scripts, which all share one hash tag.
func keysOf(prefix, namespace string, shard int) []string {
	names := []string{"meta", "items", "deadlines", "writes", "uses", "events", "deliveries", "queue", "holds", "renewed", "reserved", "failed", "listing"}
	for i, name := range names {
		names[i] = fmt.Sprintf("%s:v%s:{%s/%d}:%s", prefix, layout, namespace, shard, name)
	}
	return names
}

const metaKey, itemsKey, writesKey, eventsKey, renewedKey = 0, 1, 3, 5, 9

func (s *Store) shardOf(key string) *shard {
	if len(s.shards) == 1 {
		return s.shards[0]
	}
	return s.shards[crc32.ChecksumIEEE([]byte(key))%uint32(len(s.shards))]
}

// checkSettings stores the settings that all processes must agree on, and
// refuses to go on if other ones are stored already.
func (s *Store) checkSettings() error {
	c := s.config
	ours := []string{
		"layout", layout, "shards", strconv.Itoa(len(s.shards)), "strategy", c.Strategy.String(),
		"onTimeout", c.Hooks.OnTimeout, "onKickout", c.Hooks.OnKickout,
	}
	// Go programs evict nothing, so each may have limits of its own, and a deploy may change them.
	if c.Hooks.OnTimeout != store.Callback {
		ours = append(ours, "slots", strconv.Itoa(c.Slots), "maxBytes", strconv.FormatInt(c.MaxBytes, 10))
	}
	first := s.shards[0]
	stored, err := s.run(first, first.scripts.settings, ours...)
	if i := slices.Index(ours, "onTimeout"); err == nil && (stored[i/2] == store.Callback) != (ours[i+1] == store.Callback) {
		return fmt.Errorf("the package durable and a plain cacherd cannot share the name %q in Redis: "+
			"give each its own, or see \"The console\" in docs/library/durable.md", c.Name)
	}
	for i, theirs := range stored {
		name, value := ours[2*i], ours[2*i+1]
		if theirs == value {
			continue
		}
		remedy := fmt.Sprintf("to change it, stop every process and run: HSET %s %s %q", first.keys[metaKey], name, value)
		if name == "layout" || name == "shards" || name == "strategy" {
			remedy = "it cannot change under stored data, so use another namespace or store prefix"
		}
		return fmt.Errorf("%s is %q here and %q in Redis; %s", name, value, theirs, remedy)
	}
	return err
}

// parseRecord reads what items.lua writes.
func parseRecord(key, record string) (store.Item, error) {
	var header [6]string // deadline, TTL, ETag, content type, and two hooks
	for i := range header {
		var ok bool
		if header[i], record, ok = strings.Cut(record, "\n"); !ok {
			return store.Item{}, fmt.Errorf("%w: Redis holds a damaged record", store.ErrUnavailable)
		}
	}
	value := store.Value{Data: []byte(record), ETag: strings.Clone(header[2]), ContentType: strings.Clone(header[3])}
	hooks := store.Hooks{OnTimeout: strings.Clone(header[4]), OnKickout: strings.Clone(header[5])}
	return store.Item{Key: key, Value: value, Deadline: parseTime(header[0]), Hooks: hooks}, nil
}

// ttlIn returns the TTL of a record that parseRecord has passed.
func ttlIn(record string) time.Duration {
	_, rest, _ := strings.Cut(record, "\n")
	ttl, _, _ := strings.Cut(rest, "\n")
	if ttl == "" {
		return cacher.Forever
	}
	return time.Duration(min(number(ttl), int64(cacher.Forever/time.Microsecond))) * time.Microsecond
}

func parseTime(micros string) time.Time {
	if micros == "" {
		return time.Time{}
	}
	return time.UnixMicro(number(micros))
}

// number reads what a script's digits function wrote.
func number(text string) int64 {
	n, _ := strconv.ParseInt(text, 10, 64)
	return n
}

// micros rounds up, so that no item expires early.
func micros(d time.Duration) string {
	switch {
	case d == cacher.Forever:
		return ""
	case d <= 0:
		return "0"
	default:
		return strconv.FormatInt(int64((d-1)/time.Microsecond+1), 10)
	}
}

func flag(set bool) string {
	if set {
		return "1"
	}
	return ""
}
