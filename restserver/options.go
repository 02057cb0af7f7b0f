package restserver

import (
	"log/slog"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cacherkit/cacherkit/policies"
)

// Options configures a [Server]. Where a field's comment gives a default, that
// is what its zero value means.
type Options struct {
	// Default is the namespace called "default", which is served at the root.
	Default Namespace
	// Namespaces are the others, by name.
	Namespaces map[string]Namespace
	// Node, if set, makes the server hold only that one of Namespaces, and serve
	// it at the root too.
	Node string
	// InitialNamespace is the one that clients are told to start in. Default: "default".
	InitialNamespace string

	// Token, if set, must come with every request but /healthz, as a bearer
	// token or as the password of basic authentication.
	Token string
	// AllowHosts, if set, refuses a request whose Host is not an address, a localhost
	// name or one of these; "*" is any. Console without a Token does so too.
	AllowHosts []string
	// Console serves a page at /manage/console, and the listing of objects.
	Console bool

	// Enable and Disable name commands, or "all". A name beats "all", and
	// Disable beats Enable. Without them keys, stats, backup, restore, dump and
	// flush are off, and all others on.
	Enable, Disable []string
	// CommandTTL is given to the keys that commands create. Default: forever.
	CommandTTL time.Duration
	// NestedArgs reads a[b]=c in a query or a form as the key a with the value {"b":"c"}.
	NestedArgs bool
	// Extensions add commands or override them, by name.
	Extensions map[string]Extension

	// DataDir, if set, has a journal of each namespace in memory, so that whatever
	// was acknowledged survives a crash.
	DataDir string
	// Fsync, if set, is how much of the journal a power loss may take, in return for
	// speed. Default: nothing, as each write waits for the disk.
	Fsync time.Duration
	// Salvage starts from what can be read of a damaged journal, and keeps a copy of
	// the damaged files. Default: New fails.
	Salvage bool
	// StartGrace, if set, is how long after New no item from a journal or a backup is
	// overdue, so that clients who could not reach the server can touch theirs. It also follows a pause
	// of the process, and in Redis any time in which no process could reach that.
	StartGrace time.Duration

	// Hooks are the webhooks that namespaces and writes can name.
	Hooks    map[string]Webhook
	Delivery Delivery
	Backups  Backups
	Redis    Redis
	Limits   Limits

	// Interval is the period of the eviction loops. Default: 10 ms.
	Interval time.Duration
	// Clock is the source of time. Default: real time. Deadlines in Redis always
	// follow Redis's own clock.
	Clock clock.Clock
	// Logger gets no keys, values or secrets. It does get the start of a webhook's answer
	// that is not 2xx, in which the receiver may repeat a key or value. Default: slog.Default.
	Logger *slog.Logger
}

// Namespace is one named cache.
type Namespace struct {
	// Slots is the exact limit on items. Default: unlimited.
	Slots int
	// MaxBytes limits keys, values and content types, plus 300 bytes per item.
	// Default: 1 GiB.
	MaxBytes int64
	// Strategy makes room under either limit. Default: the write is refused.
	Strategy policies.Strategy
	// TTL is for writes that give none. Default: forever.
	TTL time.Duration
	// OnTimeout and OnKickout name webhooks that hear of every item.
	OnTimeout, OnKickout string

	// Store is "memory", the default, or a URL that starts with redis://, rediss://,
	// redis+sentinel://, redis+cluster:// or unix://. docs/operating/scaling.md has all forms.
	Store string
	// Shards spreads a namespace in Redis over that many hash tags. Limits,
	// order and atomicity then hold per shard. Default: 1.
	Shards int
	// Durable makes it the cache of this name that Go programs keep in Redis with the package
	// durable. They get its timeouts. It cannot go with Strategy, OnTimeout or OnKickout.
	Durable bool

	// NodeURL, if set, is the server that holds this namespace. Requests are
	// forwarded there, and the other fields are that server's business.
	NodeURL string
}

// Webhook is a receiver of events.
type Webhook struct {
	URL string
	// Secret signs deliveries per Standard Webhooks: "whsec_" and base64.
	Secret string
	// PreviousSecret, if set, signs them too, so that receivers can change over.
	PreviousSecret string
	// CAFile, if set, is a PEM file of the authorities to trust in place of the system's.
	CAFile string
	// Unsigned lets Secret be empty. The receiver then cannot tell from a signature who is calling.
	Unsigned bool
	// Headers are sent with every delivery, and are never logged or shown. Each is a line such as
	// "Authorization: Bearer abc". Those that the server sets itself are refused.
	Headers string
}

// Delivery tunes webhook deliveries. Its bounds are per webhook and namespace.
type Delivery struct {
	Timeout     time.Duration // of one attempt; default: 10 s
	RetryFor    time.Duration // from the first failure; default: 5 min
	KeepFor     time.Duration // how long {"keep": true} keeps; default: 1 s
	Concurrency int           // requests at once; default: 32
	// At either bound, writes that could add a delivery get 503. As many failed
	// deliveries are kept besides.
	MaxPending      int   // default: 100,000
	MaxPendingBytes int64 // default: 256 MiB
}

// Backups configures the backups of the namespaces in memory.
type Backups struct {
	Dir      string        // default: no backups
	Interval time.Duration // default: 60 s
	Keep     int           // default: 5
	// LockTimeout is how long New waits, in real time, for another server to let go
	// of the directory, or of Options.DataDir. Default: 15 s.
	LockTimeout time.Duration
}

// Redis configures the namespaces in Redis.
type Redis struct {
	Prefix  string        // of every key; default: "cacher"
	Timeout time.Duration // for which Redis may be silent; default: 2 s
}

// Limits bounds what clients and nodes can cost.
type Limits struct {
	KeyBytes    int   // default: 1 KiB
	BodyBytes   int64 // default: 8 MiB
	CommandKeys int   // default: 10,000
	JSONDepth   int   // default: 1,000
	// UploadBytes bounds the bodies over 64 KiB that are in flight at once. It is
	// never less than BodyBytes. Default: 256 MiB.
	UploadBytes int64

	Subscribers int   // open event streams; default: 1,000
	Events      int   // kept per namespace for resuming; default: 100,000
	EventBytes  int64 // the same in bytes; default: 64 MiB
	// KeepAlive is the longest silence on an event stream, and how long a
	// subscriber may block a write before it is cut off. Default: 15 s.
	KeepAlive time.Duration

	NodeTimeout time.Duration // of a node's answer; default: 10 s
}
