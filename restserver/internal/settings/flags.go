// Package settings turns flags, the environment, .env and a config file into
// what cacherd runs with.
package settings

import (
	"github.com/alecthomas/kong"

	"github.com/cacherkit/cacherkit/policies"
)

// flags is every setting. Each has a variable, CACHER_ and its name in capitals,
// which any in the tag var beats, and a key in the config file, its name in
// camel case.
type flags struct {
	Config   string           `placeholder:"FILE" help:"JSON file with settings, namespaces and webhooks."`
	Node     string           `placeholder:"NAME" help:"Run only this node of the config file."`
	Version  kong.VersionFlag `help:"Print the version."`
	HealthOf count            `placeholder:"PID" help:"Start no server, but ask that process for /healthz, at the address that its flags give. For Linux."`

	Webhook           string  `group:"One webhook" placeholder:"URL" help:"Call this URL for every timeout of the default namespace."`
	WebhookSecret     string  `group:"One webhook" placeholder:"SECRET" help:"Sign the calls with this: whsec_ and base64."`
	WebhookSecretFile string  `group:"One webhook" placeholder:"FILE" help:"File that holds the secret."`
	WebhookHeader     headers `group:"One webhook" placeholder:"HEADER" help:"Send a header, given as 'Name: value'; may be repeated."`
	WebhookHeaderFile string  `group:"One webhook" placeholder:"FILE" help:"File of more headers, one on each line."`

	Addr           address `group:"Serving" default:"127.0.0.1:8080" help:"Address to listen on."`
	Token          string  `group:"Serving" help:"Token for every request but /healthz: ASCII, without spaces."`
	TokenFile      string  `group:"Serving" placeholder:"FILE" help:"File that holds the token."`
	AllowHost      names   `group:"Serving" placeholder:"NAMES" help:"Refuse a Host that is not an address, a localhost name or one of these; * is any."`
	Console        toggle  `group:"Serving" help:"Serve the page /manage/console."`
	AllowAnonymous toggle  `group:"Serving" help:"Serve a non-loopback address without a token."`
	TLSCert        string  `group:"Serving" name:"tls-cert" placeholder:"FILE" help:"PEM certificate; turns on HTTPS."`
	TLSKey         string  `group:"Serving" name:"tls-key" placeholder:"FILE" help:"PEM key of the certificate."`
	LogLevel       level   `group:"Serving" default:"info" help:"debug, info, warn or error."`

	Slots     limit             `group:"The default namespace" var:"MEMORY_SLOTS" default:"10000" help:"Items; 0 is unlimited."`
	TTL       ttl               `group:"The default namespace" var:"MEMORY_TTL" default:"3600" help:"Seconds, or a duration such as 90s; 0 is forever."`
	Policy    policies.Strategy `group:"The default namespace" var:"EVIC_POLICY" default:"REJECT" help:"REJECT, CLOSEST_TTL, OLDEST_FIRST, NEWEST_FIRST, LRU or S3_FIFO."`
	Shards    count             `group:"The default namespace" default:"${Shards}" help:"Hash tags to spread it over in Redis."`
	OnTimeout string            `group:"The default namespace" placeholder:"HOOK" help:"Name of a webhook for every timeout."`
	OnKickout string            `group:"The default namespace" placeholder:"HOOK" help:"Name of a webhook for every kickout."`

	Store        storeURL `group:"Storage" default:"memory" help:"memory, or a Redis URL."`
	StoreFile    string   `group:"Storage" placeholder:"FILE" help:"File that holds the store's URL."`
	StorePrefix  string   `group:"Storage" default:"${RedisPrefix}" help:"Prefix of every key in Redis."`
	StoreTimeout period   `group:"Storage" default:"${RedisTimeout}" help:"How long Redis may take to answer."`
	Durable      names    `group:"Storage" placeholder:"NAMES" help:"Caches that Go programs keep in this Redis with the package durable, to serve as namespaces."`
	Interval     period   `group:"Storage" default:"${Interval}" help:"Period of the eviction loop."`

	Enable     names  `group:"Commands" placeholder:"NAMES" help:"Commands to turn on: comma-separated, or all."`
	Disable    names  `group:"Commands" placeholder:"NAMES" help:"Commands to turn off."`
	NestedArgs toggle `group:"Commands" help:"Read a[b]=c as the key a with an object, as RESTCache does."`
	CommandTTL millis `group:"Commands" default:"0" help:"Expiry of keys that commands create, in milliseconds; 0 is forever."`

	DataDir    string `group:"Journal" placeholder:"DIR" help:"Directory for the journal, with which the memory store survives a crash."`
	Fsync      fsync  `group:"Journal" default:"always" help:"always, or how much a power loss may take, such as 1s."`
	Salvage    toggle `group:"Journal" help:"Start from what can be read of a damaged journal."`
	StartGrace ttl    `group:"Journal" default:"0" help:"How long after a start, a pause or an outage of Redis no stored item is overdue."`

	BackupDir         string `group:"Backups" placeholder:"DIR" help:"Directory for backups; without one there are none."`
	BackupInterval    period `group:"Backups" default:"${BackupInterval}" help:"Time between backups."`
	BackupKeep        count  `group:"Backups" default:"${BackupKeep}" help:"Backups to keep."`
	BackupLockTimeout period `group:"Backups" default:"${BackupLockTimeout}" help:"How long to wait for another process to let go of this or the data directory."`

	HookTimeout     period `group:"Webhooks" default:"${HookTimeout}" help:"Timeout of one attempt."`
	HookRetryFor    period `group:"Webhooks" default:"${HookRetryFor}" help:"How long to retry a failing delivery."`
	HookKeepFor     period `group:"Webhooks" default:"${HookKeepFor}" help:"How long the verdict keep lasts."`
	HookConcurrency count  `group:"Webhooks" default:"${HookConcurrency}" help:"Requests at once, per webhook and namespace."`
	MaxPending      count  `group:"Webhooks" default:"${MaxPending}" help:"Pending deliveries, per webhook and namespace; as many failed ones are kept."`
	MaxPendingBytes size   `group:"Webhooks" default:"${MaxPendingBytes}" help:"The same in bytes."`

	MaxBytes       size  `group:"Limits" default:"${MaxBytes}" help:"Bytes held per namespace."`
	MaxKeyBytes    size  `group:"Limits" default:"${KeyBytes}" help:"Length of a key."`
	MaxBodyBytes   size  `group:"Limits" default:"${BodyBytes}" help:"Length of a request body."`
	MaxUploadBytes size  `group:"Limits" default:"${UploadBytes}" help:"Large bodies in flight at once."`
	MaxHeaderBytes size  `group:"Limits" default:"1MiB" help:"Length of a request's URL and headers."`
	MaxCommandKeys count `group:"Limits" default:"${CommandKeys}" help:"Keys per command."`
	MaxJSONDepth   count `group:"Limits" name:"max-json-depth" default:"${JSONDepth}" help:"Nesting of a JSON body."`
	MaxConnections count `group:"Limits" default:"100000" help:"Open connections, on all ports together."`
	MaxSubscribers count `group:"Limits" default:"${Subscribers}" help:"Open event streams."`
	MaxEvents      count `group:"Limits" default:"${Events}" help:"Events kept per namespace for resuming."`
	MaxEventBytes  size  `group:"Limits" default:"${EventBytes}" help:"The same in bytes."`

	HeaderTimeout   period `group:"Timeouts" default:"10s" help:"For a request's headers."`
	ReadTimeout     period `group:"Timeouts" default:"60s" help:"For a whole request."`
	WriteTimeout    period `group:"Timeouts" default:"90s" help:"From a request's headers to the end of its response."`
	IdleTimeout     period `group:"Timeouts" default:"120s" help:"For a connection between requests."`
	KeepAlive       period `group:"Timeouts" default:"${KeepAlive}" help:"Longest silence on an event stream, and longest blocked write."`
	NodeTimeout     period `group:"Timeouts" default:"${NodeTimeout}" help:"For a node's answer."`
	ShutdownTimeout period `group:"Timeouts" default:"5s" help:"For requests in flight at shutdown."`
}
