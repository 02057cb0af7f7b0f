// Package sortedset is timeouts on Redis as people write them by hand: a hash of values, and a
// sorted set of deadlines in milliseconds.
package sortedset

import (
	"context"
	"time"

	"github.com/redis/go-redis/v9"
)

var keys = []string{"deadlines", "values"}

var (
	set = redis.NewScript(`redis.call('HSET', KEYS[2], ARGV[1], ARGV[2]) return redis.call('ZADD', KEYS[1], ARGV[3], ARGV[1])`)
	// A claim moves the deadline to the end of a lease.
	claim = redis.NewScript(`
local claimed = {}
for _, key in ipairs(redis.call('ZRANGEBYSCORE', KEYS[1], '-inf', ARGV[1], 'LIMIT', 0, 32)) do
  redis.call('ZADD', KEYS[1], ARGV[2], key)
  claimed[#claimed + 1] = key
  claimed[#claimed + 1] = redis.call('HGET', KEYS[2], key)
end
return claimed`)
	acknowledge = redis.NewScript(`
if redis.call('ZSCORE', KEYS[1], ARGV[1]) ~= ARGV[2] then return 0 end
redis.call('ZREM', KEYS[1], ARGV[1])
return redis.call('HDEL', KEYS[2], ARGV[1])`)
)

// Timeouts is a client of them.
type Timeouts struct{ *redis.Client }

// New has a connection for each of that many goroutines.
func New(addr string, goroutines int) Timeouts {
	return Timeouts{redis.NewClient(&redis.Options{Addr: addr, PoolSize: goroutines})}
}

// SetUntil stores a value.
func (t Timeouts) SetUntil(ctx context.Context, key, value string, deadline time.Time) error {
	return set.Run(ctx, t.Client, keys, key, value, deadline.UnixMilli()).Err()
}

// Touch moves the deadline of a value that is there.
func (t Timeouts) Touch(ctx context.Context, key string, deadline time.Time) error {
	return t.ZAddXX(ctx, keys[0], redis.Z{Member: key, Score: float64(deadline.UnixMilli())}).Err()
}

// Work claims up to 32 timeouts, calls the function for each and acknowledges it. It returns how many there were.
func (t Timeouts) Work(ctx context.Context, call func(key, value string)) (int, error) {
	now := time.Now().UnixMilli()
	lease := now + 15_000
	claimed, err := claim.Run(ctx, t.Client, keys, now, lease).StringSlice()
	for i := 0; err == nil && i < len(claimed); i += 2 {
		call(claimed[i], claimed[i+1])
		err = acknowledge.Run(ctx, t.Client, keys, claimed[i], lease).Err()
	}
	return len(claimed) / 2, err
}
