package redisstore

import "github.com/cacherkit/cacherkit/internal/store"

// This file warns of shards that a cluster could not move. It moves a key in one piece, and
// neither node serves anyone meanwhile.

const (
	// unmovable is Redis's default proto-max-bulk-len.
	unmovable = 512 << 20
	// slowToMove takes around a second for small items.
	slowToMove = 64 << 20
)

const sizeAdvice = "The number of shards cannot change under stored data: see \"Sizing shards\" in docs/operating/scaling.md"

func (s *Store) warnOfLimits() {
	if s.conn.Cluster() && s.config.MaxBytes != store.Unlimited && s.config.MaxBytes/int64(len(s.shards)) > unmovable {
		s.opts.Logger.Warn("the limits let a shard grow too large for the cluster to move. "+sizeAdvice,
			"shards", len(s.shards), "advised", (s.config.MaxBytes-1)/slowToMove+1)
	}
}

// warnOfSize warns at each multiple of slowToMove that the shard's largest key passes.
func (s *Store) warnOfSize(sh *shard, bytes int64) {
	if s.conn.Cluster() && bytes/slowToMove > sh.warnedOfBytes/slowToMove {
		sh.warnedOfBytes = bytes
		s.opts.Logger.Warn("a shard is slow for the cluster to move, and at 512 MiB cannot be moved at all. "+sizeAdvice, "shard", sh.index, "MiB", bytes>>20)
	}
}
