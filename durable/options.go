package durable

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/internal/redisconn"
	"github.com/cacherkit/cacherkit/internal/store"
)

// Options configures a [Cache]. The zero value is a cache in memory alone, for tests, that has no
// limits and whose items never expire.
type Options[V any] struct {
	// Dir is the directory to keep the cache in. It is made if need be, and serves one process at a time.
	Dir string
	// Redis, in place of Dir, is the URL of a Redis or Valkey that any number of processes
	// share, such as redis://127.0.0.1:6379. docs/operating/scaling.md has all forms.
	Redis string
	// Credentials, if set, is asked for the user and password of each new connection to Redis, so they may be a token that
	// rotates. An empty user is that of the URL. It may be called from several goroutines, and must return when its context ends.
	Credentials func(context.Context) (user, password string, err error)
	// Name tells the cache from others in the same directory or Redis. "" is "default".
	Name string

	// TTL is what cacher.DefaultTTL stands for in a write. 0 means cacher.Forever.
	TTL time.Duration
	// OnTimeout is called at least once for every item that times out. After an error or a panic it is
	// called again, until it succeeds. It may call the cache, but for Close and Stop. The calls for one key never overlap.
	//
	// Its context ends when Close runs out of time, or when another process may take the timeout over.
	// If OnTimeout is nil, timeouts wait for [Cache.Start], or for a process that has a callback.
	OnTimeout func(context.Context, Timeout[V]) (Verdict, error)
	// Workers is how many callbacks may run at once in this process. 0 is 32.
	Workers int

	// Max limits the number of items, and MaxBytes their keys and values plus about 320 bytes each.
	// An item counts until its callback has succeeded. At either limit a write fails with
	// cacher.ErrFull, but a verdict is carried out. 0 is unlimited.
	Max      int
	MaxBytes int64

	// Fsync is how much a power loss may take from Dir, in return for speed. With 0, each write
	// waits for the disk.
	Fsync time.Duration
	// StartGrace is how long after an outage no stored item falls due, so that clients who could not reach the program can touch
	// theirs. With Dir, that is the time before Open, or a pause of the process. With Redis, it is any time in which no process could reach that. A timeout that was
	// waiting already gets no grace.
	StartGrace time.Duration
	// Salvage opens a damaged Dir with what can be read, and keeps a copy of the damaged files.
	Salvage bool
	// Shards spreads the cache over that many hash tags, for a Redis cluster. Each has its part of the
	// limits. It cannot change once the cache exists. 0 is one.
	Shards int

	// Clock is the source of time. nil is real time. Redis always goes by its own.
	Clock clock.Clock
	// Logger is told of failing callbacks and stores. It gets keys, but no values. nil is slog.Default.
	Logger *slog.Logger
}

func (o Options[V]) validate() error {
	var errs []error
	refuse := func(wrong bool, field, why string) {
		if wrong {
			errs = append(errs, fmt.Errorf("durable: Options.%s %s", field, why))
		}
	}
	const negative, needsDir = "must not be negative", "needs Options.Dir"
	refuse(o.Dir != "" && o.Redis != "", "Dir", "and Options.Redis cannot both be set")
	refuse(o.TTL < 0, "TTL", negative)
	refuse(o.Workers < 0, "Workers", negative)
	refuse(o.Max < 0, "Max", negative)
	refuse(o.MaxBytes < 0, "MaxBytes", negative)
	refuse(o.MaxBytes > 0 && o.MaxBytes/int64(max(o.Shards, 1)) <= store.ItemOverhead, "MaxBytes", "leaves room for no item")
	refuse(o.Fsync < 0, "Fsync", negative)
	refuse(o.Fsync > 0 && o.Dir == "", "Fsync", needsDir)
	refuse(o.StartGrace < 0 || o.StartGrace > 365*24*time.Hour, "StartGrace", "must be from 0 to a year")
	refuse(o.StartGrace > 0 && o.Dir+o.Redis == "", "StartGrace", needsDir+" or Options.Redis")
	refuse(o.Credentials != nil && o.Redis == "", "Credentials", "needs Options.Redis")
	refuse(o.Salvage && o.Dir == "", "Salvage", needsDir)
	refuse(o.Shards < 0 || o.Shards > store.MaxShards, "Shards", fmt.Sprint("must be from 0 to ", store.MaxShards))
	refuse(o.Shards > 1 && o.Redis == "", "Shards", "needs Options.Redis")
	refuse(o.Max > 0 && o.Max < o.Shards, "Max", "must be no less than Options.Shards")
	refuse(o.Clock != nil && o.Redis != "", "Clock", "cannot go with Options.Redis, which has its own")
	if o.Name != "" {
		errs = append(errs, store.CheckName("durable: Options.Name", o.Name))
	}
	if o.Redis != "" {
		if err := redisconn.CheckURL(o.Redis); err != nil {
			errs = append(errs, fmt.Errorf("durable: Options.Redis: %w", err))
		}
	}
	return errors.Join(errs...)
}

func (o Options[V]) withDefaults() Options[V] {
	o.Name = cmp.Or(o.Name, store.DefaultName)
	o.TTL = cmp.Or(o.TTL, cacher.Forever)
	o.Workers = min(cmp.Or(o.Workers, 32), 1<<20) // so that sums of it cannot overflow
	o.Max = min(o.Max, math.MaxInt-store.MaxShards)
	o.MaxBytes = min(cmp.Or(o.MaxBytes, store.Unlimited), store.Unlimited)
	o.Logger = cmp.Or(o.Logger, slog.Default()).With("cache", o.Name)
	return o
}
