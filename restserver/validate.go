package restserver

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/restserver/internal/wire"
)

const defaultName = "default"

var (
	// A name must do as a path segment, a directory and a Redis hash tag.
	validName     = regexp.MustCompile(`^[\pL\pN_]([\pL\pM\pN_.-]{0,62}[\pL\pM\pN_])?$`)
	reservedNames = []string{defaultName, "object", "ns", "v1", "manage", "events", "healthz", "metrics", "openapi.yaml"}
)

func checkName(kind, name string) error {
	if !validName.MatchString(name) {
		return fmt.Errorf(`%s %q: a name is up to 64 letters, digits and "_", with "-" and "." inside`, kind, name)
	}
	return nil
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
	o.Redis.Prefix = cmp.Or(o.Redis.Prefix, "cacher")
	o.InitialNamespace = cmp.Or(o.Node, o.InitialNamespace, defaultName)
	d, l := &o.Delivery, &o.Limits
	defer func() { l.UploadBytes = max(l.UploadBytes, l.BodyBytes) }()
	return errors.Join(
		orDefault("CommandTTL", &o.CommandTTL, cacher.Forever),
		orDefault("Interval", &o.Interval, 10*time.Millisecond),
		orDefault("Delivery.Timeout", &d.Timeout, 10*time.Second),
		orDefault("Delivery.RetryFor", &d.RetryFor, 5*time.Minute),
		orDefault("Delivery.KeepFor", &d.KeepFor, time.Second),
		orDefault("Delivery.Concurrency", &d.Concurrency, 32),
		orDefault("Delivery.MaxPending", &d.MaxPending, 100_000),
		orDefault("Delivery.MaxPendingBytes", &d.MaxPendingBytes, 256<<20),
		orDefault("Backups.Interval", &o.Backups.Interval, time.Minute),
		orDefault("Backups.Keep", &o.Backups.Keep, 5),
		orDefault("Redis.Timeout", &o.Redis.Timeout, 2*time.Second),
		orDefault("Limits.KeyBytes", &l.KeyBytes, 1<<10),
		orDefault("Limits.BodyBytes", &l.BodyBytes, 8<<20),
		orDefault("Limits.UploadBytes", &l.UploadBytes, 256<<20),
		orDefault("Limits.CommandKeys", &l.CommandKeys, 10_000),
		orDefault("Limits.JSONDepth", &l.JSONDepth, 1000),
		orDefault("Limits.Subscribers", &l.Subscribers, 1000),
		orDefault("Limits.Events", &l.Events, 100_000),
		orDefault("Limits.EventBytes", &l.EventBytes, 64<<20),
		orDefault("Limits.KeepAlive", &l.KeepAlive, 15*time.Second),
		orDefault("Limits.NodeTimeout", &l.NodeTimeout, 10*time.Second),
	)
}

// namespaces returns the namespaces that this server serves, checked and with
// their defaults filled in.
func (o *Options) namespaces(commands map[string]command) (map[string]Namespace, error) {
	all, folded := map[string]Namespace{defaultName: o.Default}, map[string]string{}
	for _, name := range slices.Sorted(maps.Keys(o.Namespaces)) {
		lower := strings.ToLower(name)
		if err := checkName("namespace", name); err != nil {
			return nil, err
		} else if _, isCommand := commands[lower]; isCommand || slices.Contains(reservedNames, lower) {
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
		if all[name] = ns; ns.NodeURL == "" && !ns.inRedis() {
			inMemory++
		}
	}
	named := slices.ContainsFunc(o.Enable, func(name string) bool { return strings.EqualFold(name, "backup") || strings.EqualFold(name, "restore") })
	if (o.Backups.Dir != "" || named) && inMemory == 0 {
		return nil, errors.New("the Redis store cannot do file backups: leave out the backup directory and commands, and use Redis's persistence")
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
		orDefault("MaxBytes", &ns.MaxBytes, 1<<30),
		orDefault("TTL", &ns.TTL, cacher.Forever),
		orDefault("Shards", &ns.Shards, 1),
		o.checkHook(ns.OnTimeout),
		o.checkHook(ns.OnKickout),
	}
	switch {
	case ns.Shards > 1 && !ns.inRedis():
		errs = append(errs, errors.New("shards need the Redis store"))
	case ns.Shards > 256:
		errs = append(errs, fmt.Errorf("%d shards are more than the most, 256", ns.Shards))
	case len(o.Extensions) > 0 && ns.inRedis():
		errs = append(errs, errors.New("the Redis store cannot do extensions"))
	}
	return errors.Join(errs...)
}

func (o *Options) checkHook(name string) error {
	if _, known := o.Hooks[name]; name != "" && !known {
		return fmt.Errorf("there is no webhook named %.64q", name)
	}
	return nil
}
