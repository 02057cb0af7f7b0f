// Package defaults has the defaults that restserver.Options and cacherd's settings share.
package defaults

import (
	"time"

	"github.com/cacherkit/cacherkit/internal/store"
)

// Each is named for its field or flag.
const (
	Namespace = store.DefaultName
	Interval  = 10 * time.Millisecond
	MaxBytes  = 1 << 30
	Shards    = 1

	Webhook = "webhook" // the name of the hook that --webhook adds

	HookTimeout     = 10 * time.Second
	HookRetryFor    = 5 * time.Minute
	HookKeepFor     = time.Second
	HookConcurrency = 32
	MaxPending      = 100_000
	MaxPendingBytes = 256 << 20

	BackupInterval    = time.Minute
	BackupKeep        = 5
	BackupLockTimeout = 15 * time.Second
	RedisPrefix       = store.DefaultPrefix
	RedisTimeout      = 2 * time.Second

	KeyBytes    = 1 << 10
	BodyBytes   = 8 << 20
	UploadBytes = 256 << 20
	CommandKeys = 10_000
	JSONDepth   = 1000
	Subscribers = 1000
	Events      = 100_000
	EventBytes  = 64 << 20
	KeepAlive   = 15 * time.Second
	NodeTimeout = 10 * time.Second
)
