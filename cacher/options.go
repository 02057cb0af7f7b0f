package cacher

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cacherkit/cacherkit/internal/budget"
	"github.com/cacherkit/cacherkit/policies"
)

// Options configures a [Cache]. The zero value is a cache without limits whose
// items never expire.
type Options[K comparable, V any] struct {
	// Max is the exact limit on the number of items. 0 is unlimited.
	Max int
	// MaxCost is the exact limit on the items' total Cost. 0 is unlimited.
	MaxCost int64
	// Cost weighs a value as it is written. It goes together with MaxCost.
	Cost func(K, V) int64
	// MaxStrategy picks the item that makes room under either limit. The zero
	// value, policies.NoAdd, refuses the write instead.
	MaxStrategy policies.Strategy

	// TTL is what DefaultTTL stands for in a write. 0 means Forever.
	TTL time.Duration
	// TTLFunc, if set, takes the place of TTL. It is asked for each value that a
	// write, a load or a Refresh stores with DefaultTTL. Zero or less is overdue at once.
	TTLFunc func(K, V) time.Duration
	// MaxAge is how long after its write a value can live, whatever its TTL. Sliding,
	// Touch, Renew, Keep and ServeStale cannot pass it, and a timeout from then on is
	// Final. 0 is no limit.
	MaxAge time.Duration
	// Sliding makes each Get that hits restart the item's TTL.
	Sliding bool
	// ServeStale keeps an overdue item that has a timeout callback visible to
	// Get, Peek and GetOrLoad until its verdict.
	ServeStale bool
	// AwaitVerdicts lets an overdue item that has a timeout callback keep its slot
	// until its verdict. A write to another key that needs room then gets ErrFull or
	// the strategy's victim among the live items, and wakes the loop.
	AwaitVerdicts bool

	// Interval is the period of the eviction loop. 0 is one second. Ticks with
	// nothing due are slept through, so a short one costs nothing when idle.
	Interval time.Duration
	// Workers is how many callbacks the loop may run at once. 0 is
	// one, which calls back in deadline order.
	Workers int
	// AsyncCallbacks runs every callback on the workers, and none on a writer's
	// goroutine. So a writer may hold a lock that a callback takes.
	AsyncCallbacks bool
	// Clock is the source of time. nil is real, monotonic time.
	Clock clock.Clock

	// OnTimeout is called for every item that times out, after its own hook.
	OnTimeout func(Timeout[K, V]) Verdict
	// OnKickout is called for every item that MaxStrategy kicks out, after
	// its own hook.
	OnKickout func(Entry[K, V])
	// OnRemove is called exactly once for every stored value, after it has
	// left. It is the place to release what a value holds.
	OnRemove func(Entry[K, V], Reason)
	// OnPanic is told of a panic in a callback for the key. The error carries
	// the panic's value and stack. nil logs it with slog.
	OnPanic func(K, error)
}

func (o Options[K, V]) validate() error {
	errs := []error{
		notNegative("Max", o.Max),
		notNegative("MaxCost", o.MaxCost),
		notNegative("TTL", o.TTL),
		notNegative("MaxAge", o.MaxAge),
		notNegative("Interval", o.Interval),
		notNegative("Workers", o.Workers),
	}
	if _, err := o.MaxStrategy.MarshalText(); err != nil {
		errs = append(errs, fmt.Errorf("cacher: Options.MaxStrategy: %w", err))
	}
	if o.MaxCost > 0 && o.Cost == nil {
		errs = append(errs, errors.New("cacher: Options.MaxCost needs Options.Cost"))
	}
	if o.MaxCost == 0 && o.Cost != nil {
		errs = append(errs, errors.New("cacher: Options.Cost needs Options.MaxCost"))
	}
	if o.Interval == Forever {
		errs = append(errs, errors.New("cacher: Options.Interval is Forever, so nothing would ever time out"))
	}
	return errors.Join(errs...)
}

func (o Options[K, V]) withDefaults() Options[K, V] {
	o.TTL = cmp.Or(o.TTL, Forever)
	o.MaxAge = cmp.Or(o.MaxAge, Forever)
	o.Interval = cmp.Or(o.Interval, time.Second)
	o.Workers = cmp.Or(o.Workers, 1)
	if o.Max == 0 && o.MaxCost == 0 {
		o.MaxStrategy = policies.NoAdd // never full, so keep no order
	}
	return o
}

func (o Options[K, V]) limit() budget.Size { return budget.Size{Items: int64(o.Max), Cost: o.MaxCost} }

func notNegative[N ~int | ~int64](field string, n N) error {
	if n < 0 {
		return fmt.Errorf("cacher: Options.%s is %v, and must not be negative", field, n)
	}
	return nil
}
