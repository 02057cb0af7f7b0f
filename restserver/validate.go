package restserver

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/internal/redisconn"
	"github.com/cacherkit/cacherkit/internal/store"
	"github.com/cacherkit/cacherkit/policies"
	"github.com/cacherkit/cacherkit/restserver/internal/defaults"
	"github.com/cacherkit/cacherkit/restserver/internal/handlers"
	"github.com/cacherkit/cacherkit/restserver/internal/webhook"
	"github.com/cacherkit/cacherkit/restserver/internal/wire"
)

// resolved is options that have been checked, with their defaults filled in.
type resolved struct {
	Options
	commands   handlers.Commands
	hosts      handlers.Hosts
	endpoints  map[string]webhook.Endpoint
	namespaces map[string]Namespace // those that this server serves
}

// Validate reports what [New] would refuse in the options themselves. It opens no store
// and no directory.
func (o Options) Validate() error {
	_, err := o.resolve()
	return err
}

func (o Options) resolve() (r *resolved, err error) {
	r = &resolved{Options: o, endpoints: map[string]webhook.Endpoint{}}
	r.Hooks = maps.Clone(o.Hooks)
	if err = r.fillDefaults(); err != nil {
		return nil, err
	}
	if o.StartGrace > 365*24*time.Hour {
		return nil, fmt.Errorf("the start grace is %v, and must be at most a year", o.StartGrace)
	}
	extensions := map[string]handlers.Extension{}
	for name, extension := range o.Extensions {
		extensions[name] = extension.handler()
	}
	if r.commands, err = handlers.NewCommands(extensions, o.Enable, o.Disable); err != nil {
		return nil, err
	}
	for name, hook := range o.Hooks {
		if err = store.CheckName("webhook", name); err != nil {
			return nil, err
		}
		if r.endpoints[name], err = webhook.NewEndpoint(webhook.Settings(hook)); err != nil {
			return nil, fmt.Errorf("webhook %q: %w", name, err)
		}
	}
	if r.hosts, err = o.allowedHosts(); err != nil {
		return nil, err
	}
	r.namespaces, err = r.served(r.commands)
	return r, err
}

func (o Options) allowedHosts() (handlers.Hosts, error) {
	if len(o.AllowHosts) == 0 && (!o.Console || o.Token != "") {
		return nil, nil
	}
	names := slices.Clone(o.AllowHosts)
	if own := wire.HTTPURL(o.Namespaces[o.Node].NodeURL); own != nil { // as the controller calls this node
		names = append(names, own.Host)
	}
	return handlers.NewHosts(names)
}

// orDefault refuses a negative value, and gives 0 its meaning.
func orDefault[N ~int | ~int64](field string, n *N, fallback N) error {
	if *n < 0 {
		return fmt.Errorf("%s is %v, and must not be negative", field, *n)
	}
	*n = cmp.Or(*n, fallback)
	return nil
}

func (o *Options) fillDefaults() error {
	o.Logger = cmp.Or(o.Logger, slog.Default())
	o.Redis.Prefix = cmp.Or(o.Redis.Prefix, defaults.RedisPrefix)
	o.InitialNamespace = cmp.Or(o.Node, o.InitialNamespace, defaults.Namespace)
	d, l := &o.Delivery, &o.Limits
	defer func() { l.UploadBytes = max(l.UploadBytes, l.BodyBytes) }()
	return errors.Join(
		orDefault("CommandTTL", &o.CommandTTL, cacher.Forever),
		orDefault("Interval", &o.Interval, defaults.Interval),
		orDefault("Fsync", &o.Fsync, 0),
		orDefault("StartGrace", &o.StartGrace, 0),
		orDefault("Delivery.Timeout", &d.Timeout, defaults.HookTimeout),
		orDefault("Delivery.RetryFor", &d.RetryFor, defaults.HookRetryFor),
		orDefault("Delivery.KeepFor", &d.KeepFor, defaults.HookKeepFor),
		orDefault("Delivery.Concurrency", &d.Concurrency, defaults.HookConcurrency),
		orDefault("Delivery.MaxPending", &d.MaxPending, defaults.MaxPending),
		orDefault("Delivery.MaxPendingBytes", &d.MaxPendingBytes, defaults.MaxPendingBytes),
		orDefault("Backups.Interval", &o.Backups.Interval, defaults.BackupInterval),
		orDefault("Backups.Keep", &o.Backups.Keep, defaults.BackupKeep),
		orDefault("Backups.LockTimeout", &o.Backups.LockTimeout, defaults.BackupLockTimeout),
		orDefault("Redis.Timeout", &o.Redis.Timeout, defaults.RedisTimeout),
		orDefault("Limits.KeyBytes", &l.KeyBytes, defaults.KeyBytes),
		orDefault("Limits.BodyBytes", &l.BodyBytes, defaults.BodyBytes),
		orDefault("Limits.UploadBytes", &l.UploadBytes, defaults.UploadBytes),
		orDefault("Limits.CommandKeys", &l.CommandKeys, defaults.CommandKeys),
		orDefault("Limits.JSONDepth", &l.JSONDepth, defaults.JSONDepth),
		orDefault("Limits.Subscribers", &l.Subscribers, defaults.Subscribers),
		orDefault("Limits.Events", &l.Events, defaults.Events),
		orDefault("Limits.EventBytes", &l.EventBytes, defaults.EventBytes),
		orDefault("Limits.KeepAlive", &l.KeepAlive, defaults.KeepAlive),
		orDefault("Limits.NodeTimeout", &l.NodeTimeout, defaults.NodeTimeout),
	)
}

// served returns the namespaces that this server serves, checked and with
// their defaults filled in.
func (o *Options) served(commands handlers.Commands) (map[string]Namespace, error) {
	all, folded := map[string]Namespace{defaults.Namespace: o.Default}, map[string]string{}
	for _, name := range slices.Sorted(maps.Keys(o.Namespaces)) {
		lower := strings.ToLower(name)
		if err := store.CheckName("namespace", name); err != nil {
			return nil, err
		} else if _, isCommand := commands[lower]; isCommand || slices.Contains(handlers.ReservedNames, lower) {
			return nil, fmt.Errorf("namespace %q: the name is reserved, as it would shadow a route", name)
		} else if twin := folded[lower]; twin != "" {
			return nil, fmt.Errorf("namespace %q is a duplicate of %q but for letter case", name, twin)
		}
		all[name], folded[lower] = o.Namespaces[name], name
	}
	if o.Default.NodeURL != "" {
		return nil, errors.New("the default namespace cannot live on a node")
	}
	initial, known := all[o.InitialNamespace]
	if !known {
		return nil, fmt.Errorf("there is no namespace %q to start in", o.InitialNamespace)
	}
	if o.Node != "" {
		initial.NodeURL = ""
		all = map[string]Namespace{o.Node: initial}
	}

	inMemory := 0
	for name, ns := range all {
		if err := o.checkNamespace(&ns); err != nil {
			return nil, fmt.Errorf("namespace %q: %w", name, err)
		}
		all[name] = ns
		if ns.NodeURL == "" && !ns.inRedis() {
			inMemory++
		}
	}
	named := slices.ContainsFunc(o.Enable, func(name string) bool { return strings.EqualFold(name, "backup") || strings.EqualFold(name, "restore") })
	if (o.Backups.Dir != "" || named) && inMemory == 0 {
		return nil, errors.New("the Redis store cannot do file backups: leave out the backup directory and commands, and use Redis's persistence")
	}
	if o.DataDir != "" && inMemory == 0 {
		return nil, errors.New("the data directory is for the memory store: leave it out, and use Redis's persistence")
	}
	return all, nil
}

func (ns Namespace) inRedis() bool { return ns.Store != "" && !strings.EqualFold(ns.Store, "memory") }

func (o *Options) checkNamespace(ns *Namespace) error {
	if ns.NodeURL != "" {
		if wire.HTTPURL(ns.NodeURL) == nil {
			return errors.New("the node's address must be an http:// or https:// URL")
		}
		return nil
	}
	_, strategyErr := ns.Strategy.MarshalText()
	errs := []error{
		strategyErr,
		orDefault("Slots", &ns.Slots, 0),
		orDefault("MaxBytes", &ns.MaxBytes, defaults.MaxBytes),
		orDefault("TTL", &ns.TTL, cacher.Forever),
		orDefault("Shards", &ns.Shards, defaults.Shards),
		o.checkHook(ns.OnTimeout),
		o.checkHook(ns.OnKickout),
	}
	switch {
	case ns.Durable && !ns.inRedis():
		errs = append(errs, errors.New("a durable cache can be shared only in Redis"))
	case ns.Durable && (ns.Strategy != policies.NoAdd || ns.OnTimeout+ns.OnKickout != ""):
		errs = append(errs, errors.New("a durable cache has no eviction policy, and no webhook for all items"))
	case ns.Shards > 1 && !ns.inRedis():
		errs = append(errs, errors.New("shards need the Redis store"))
	case ns.Shards > store.MaxShards:
		errs = append(errs, fmt.Errorf("%d shards are more than the most, %d", ns.Shards, store.MaxShards))
	case len(o.Extensions) > 0 && ns.inRedis():
		errs = append(errs, errors.New("the Redis store cannot do extensions"))
	case ns.inRedis():
		errs = append(errs, redisconn.CheckURL(ns.Store))
	}
	return errors.Join(errs...)
}

func (o *Options) checkHook(name string) error {
	if _, known := o.Hooks[name]; name != "" && !known {
		return fmt.Errorf("there is no webhook named %.64q", name)
	}
	return nil
}
