package durable

import (
	"context"
	"errors"

	"github.com/cacherkit/cacherkit/internal/memstore"
)

// Backup writes the cache as of one moment to dir, which [Open] then takes as [Options.Dir] under the same Name. It
// has the waiting timeouts too, with their IDs. Writes and callbacks go on meanwhile.
//
// dir is made if need be, and must not have a cache of that name yet. If Backup fails, it leaves none there. It is refused on Redis.
func (c *Cache[V]) Backup(ctx context.Context, dir string) error {
	memory, inMemory := c.store.(*memstore.Store)
	if err := c.usable(ctx); err != nil {
		return err
	} else if !inMemory {
		return errors.New("durable: Backup does not cover a cache in Redis; use Redis's own means, such as BGSAVE, redis-cli --rdb, or your provider's snapshots")
	} else if dir == "" {
		return errors.New("durable: Backup needs a directory")
	}
	return c.failure(memory.CopyTo(ctx, dir))
}
