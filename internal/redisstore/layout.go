package redisstore

import (
	"context"
	"crypto/rand"
	"fmt"
	"hash/crc32"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/valkey-io/valkey-go"

	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/internal/events"
	"github.com/cacherkit/cacherkit/internal/store"
)

// This file and lua/ define what is stored. docs/contributing/redis-layout.md describes it, and
// any change to it needs a new version. This is the part of that before the point: it
// rises, with a migration, only when earlier releases cannot work on the data.
const layout = "1"

// keyNames has a shard's keys, in the order in which scripts get them.
var keyNames = [...]string{"items", "writes", "renewed", "meta", "events", "deadlines", "uses", "deliveries", "queue", "holds", "reserved", "failed", "listing"}

const metaKey, eventsKey, keysOfGet = 3, 4, 4

// keysOf returns a shard's keys, which all share one hash tag.
func keysOf(prefix, namespace string, shard int) (keys []string) {
	for _, name := range keyNames {
		keys = append(keys, fmt.Sprintf("%s:v%s:{%s/%d}:%s", prefix, layout, namespace, shard, name))
	}
	return keys
}

// stopForLayout stops the store for good, as a script has found a layout that is not ours.
func (s *Store) stopForLayout(stored string) error {
	err := fmt.Errorf("%w: the data in Redis now has layout %s, and this process knows only layout %s; replace it with one of the release that changed the data",
		store.ErrUnavailable, stored, layout)
	if s.stopped.CompareAndSwap(nil, &err) {
		s.opts.Logger.Error("THIS PROCESS HAS STOPPED USING REDIS", "error", err)
	}
	return err
}

func (s *Store) shardOf(key string) *shard {
	if len(s.shards) == 1 {
		return s.shards[0]
	}
	return s.shards[crc32.ChecksumIEEE([]byte(key))%uint32(len(s.shards))]
}

// checkSettings stores the settings that all processes must agree on, and
// refuses to go on if other ones are stored already.
func (s *Store) checkSettings(ctx context.Context) error {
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
	stored, err := s.run(ctx, first, first.scripts.settings, ours...)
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

// learnIncarnation lets the first poll tell if the shard has been emptied since. A shard that is out of reach can do without.
func (s *Store) learnIncarnation(ctx context.Context, sh *shard) ([]string, error) {
	stored, err := s.run(ctx, sh, sh.scripts.settings, "incarnation", rand.Text()[:10])
	if err == nil {
		sh.seen.Store(&sighting{incarnation: stored[0]})
	}
	return stored, err
}

// noTTL is the own TTL of an item that has none but has a deadline. An earlier release would fail at an empty one there.
const noTTL = "9223372036854775"

// record is an item as parts/record.lua stores it.
type record struct {
	store.Item
	ttl     time.Duration
	claimed bool
}

func parseRecord(key, text string) (record, error) {
	text, claimed := strings.CutPrefix(text, "-")
	var header [6]string // deadline, TTL, ETag, content type, and two hooks
	for i := range header {
		var ok bool
		if header[i], text, ok = strings.Cut(text, "\n"); !ok {
			return record{}, fmt.Errorf("%w: Redis holds a damaged record", store.ErrUnavailable)
		}
	}
	r := record{Item: store.Item{Key: key, Deadline: parseTime(header[0])}, ttl: cacher.Forever, claimed: claimed}
	r.Value = store.Value{Data: []byte(text), ETag: strings.Clone(header[2]), ContentType: strings.Clone(header[3])}
	r.Hooks = store.Hooks{OnTimeout: strings.Clone(header[4]), OnKickout: strings.Clone(header[5])}
	if header[1] != "" && header[1] != noTTL {
		r.ttl = time.Duration(min(number(header[1]), int64(cacher.Forever/time.Microsecond))) * time.Microsecond
	}
	return r, nil
}

// bodyOf returns a record from its third line on.
func bodyOf(v store.Value, hooks store.Hooks) string {
	return v.ETag + "\n" + v.ContentType + "\n" + hooks.OnTimeout + "\n" + hooks.OnKickout + "\n" + valkey.BinaryString(v.Data)
}

func (r *record) live(now time.Time) bool {
	return !r.claimed && (r.Deadline.IsZero() || now.Before(r.Deadline))
}

func (r *record) event(kind string) *events.Event {
	return &events.Event{Type: kind, Key: r.Key, Data: r.Data, ContentType: r.ContentType, Deadline: r.Deadline}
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
