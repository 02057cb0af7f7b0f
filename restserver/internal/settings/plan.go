package settings

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/cacherkit/cacherkit/internal/store"
	"github.com/cacherkit/cacherkit/restserver"
	"github.com/cacherkit/cacherkit/restserver/internal/defaults"
)

// Plan is what cacherd is to do.
type Plan struct {
	Options         restserver.Options
	Listeners       []Listener
	TLSCert, TLSKey string
	LogLevel        slog.Level
	ShutdownTimeout time.Duration
	MaxConnections  int
	Warnings        []string
	// HealthOf, if set, is the only field: the process to check, in place of serving.
	HealthOf int
	// NewServer returns an http.Server with the timeouts and limits set.
	NewServer func() *http.Server
}

// Listener is an address, and the namespace that it serves alone, if any.
type Listener struct{ Addr, Namespace string }

// Load reads and checks the settings. Its error names the setting, its source,
// and what is allowed.
func Load(in Input) (*Plan, error) {
	p, err := parse(in)
	if err == nil && p.HealthOf != 0 {
		return &Plan{HealthOf: int(p.HealthOf)}, nil
	} else if err == nil {
		err = p.readSecretFiles()
	}
	if err == nil {
		err = p.addWebhook()
	}
	if err != nil {
		return nil, err
	}
	if (p.TLSCert == "") != (p.TLSKey == "") {
		return nil, errors.New("--tls-cert and --tls-key go together")
	}
	if p.sources["token"] != "" && (p.Token == "" || strings.ContainsFunc(p.Token, func(r rune) bool { return r <= ' ' || r > '~' })) {
		return nil, fmt.Errorf("%s: a token is printable ASCII without spaces, and not empty", p.sources["token"])
	}
	for flag, list := range map[string]names{"enable": p.Enable, "disable": p.Disable} {
		if err := (restserver.Options{Enable: list}).Validate(); err != nil {
			return nil, fmt.Errorf("%s: %w", p.sources[flag], err)
		}
	}
	if err := (restserver.Options{AllowHosts: p.AllowHost}).Validate(); err != nil {
		return nil, fmt.Errorf("%s: %w", p.sources["allow-host"], err)
	}
	for flag, hook := range map[string]string{"on-timeout": p.OnTimeout, "on-kickout": p.OnKickout} {
		if _, known := p.config.hooks[hook]; hook != "" && !known {
			return nil, fmt.Errorf("%s: %q is not among the hooks of the config file", p.sources[flag], hook)
		}
	}
	if p.ranks["enable"] < p.ranks["disable"] { // otherwise Disable wins
		p.Disable = slices.DeleteFunc(p.Disable, func(off string) bool {
			return slices.ContainsFunc(p.Enable, func(on string) bool { return strings.EqualFold(on, off) })
		})
	}
	plan := &Plan{
		Options: p.options(), TLSCert: p.TLSCert, TLSKey: p.TLSKey,
		LogLevel: slog.Level(p.LogLevel), ShutdownTimeout: time.Duration(p.ShutdownTimeout),
		MaxConnections: int(p.MaxConnections), Warnings: p.warnings,
		NewServer: func() *http.Server {
			return &http.Server{
				ReadHeaderTimeout: time.Duration(p.HeaderTimeout), ReadTimeout: time.Duration(p.ReadTimeout),
				WriteTimeout: time.Duration(p.WriteTimeout), IdleTimeout: time.Duration(p.IdleTimeout), MaxHeaderBytes: int(p.MaxHeaderBytes),
			}
		},
	}
	if err := p.placeNodes(plan); err != nil {
		return nil, err
	}
	for _, l := range plan.Listeners {
		if !isLoopback(l.Addr) && p.Token == "" && !bool(p.AllowAnonymous) {
			return nil, fmt.Errorf("%s is open to other machines, and there is no token: set --token, or --allow-anonymous", l.Addr)
		}
	}
	return plan, nil
}

func (p *parsed) options() restserver.Options {
	o := restserver.Options{
		Default: restserver.Namespace{
			Slots: int(p.Slots), MaxBytes: int64(p.MaxBytes), Strategy: p.Policy, TTL: time.Duration(p.TTL),
			OnTimeout: p.OnTimeout, OnKickout: p.OnKickout, Store: string(p.Store), Shards: int(p.Shards),
		},
		Namespaces: map[string]restserver.Namespace{}, Node: p.Node, InitialNamespace: string(p.config.initial),
		Token: p.Token, Enable: p.Enable, Disable: p.Disable, CommandTTL: time.Duration(p.CommandTTL),
		AllowHosts: p.AllowHost, Console: bool(p.Console), NestedArgs: bool(p.NestedArgs),
		DataDir: p.DataDir, Fsync: time.Duration(p.Fsync), Salvage: bool(p.Salvage), StartGrace: time.Duration(p.StartGrace),
		Hooks: p.config.hooks, Interval: time.Duration(p.Interval),
		Delivery: restserver.Delivery{
			Timeout: time.Duration(p.HookTimeout), RetryFor: time.Duration(p.HookRetryFor), KeepFor: time.Duration(p.HookKeepFor),
			Concurrency: int(p.HookConcurrency), MaxPending: int(p.MaxPending), MaxPendingBytes: int64(p.MaxPendingBytes),
		},
		Backups: restserver.Backups{
			Dir: p.BackupDir, Interval: time.Duration(p.BackupInterval), Keep: int(p.BackupKeep), LockTimeout: time.Duration(p.BackupLockTimeout),
		},
		Redis: restserver.Redis{Prefix: p.StorePrefix, Timeout: time.Duration(p.StoreTimeout)},
		Limits: restserver.Limits{
			KeyBytes: int(p.MaxKeyBytes), BodyBytes: int64(p.MaxBodyBytes), CommandKeys: int(p.MaxCommandKeys), JSONDepth: int(p.MaxJSONDepth),
			UploadBytes: int64(p.MaxUploadBytes), Subscribers: int(p.MaxSubscribers), Events: int(p.MaxEvents), EventBytes: int64(p.MaxEventBytes),
			KeepAlive: time.Duration(p.KeepAlive), NodeTimeout: time.Duration(p.NodeTimeout),
		},
	}
	for _, n := range p.config.nodes {
		o.Namespaces[string(n.name)] = restserver.Namespace{
			Slots: int(n.maxSize), MaxBytes: int64(cmp.Or(n.maxBytes, p.MaxBytes)), Strategy: n.strategy, TTL: time.Duration(n.ttl),
			OnTimeout: string(n.onTimeout), OnKickout: string(n.onKickout), Store: string(cmp.Or(n.store, p.Store)), Shards: int(n.shards),
		}
	}
	for _, name := range p.Durable {
		p.addDurable(&o, name)
	}
	if p.Webhook != "" { // only now, since the durable caches start from the default namespace's settings
		o.Default.OnTimeout = defaults.Webhook
	}
	return o
}

// addDurable marks a namespace of the config file. Any other is as the flags describe the default one,
// but has only the limits that are given, since the program may hold more than cacherd does by default.
func (p *parsed) addDurable(o *restserver.Options, name string) {
	ns, configured := o.Namespaces[name]
	if !configured {
		if ns = o.Default; p.sources["slots"] == "" {
			ns.Slots = 0
		}
		if p.sources["max-bytes"] == "" {
			ns.MaxBytes = store.Unlimited
		}
	}
	if ns.Durable = true; name == store.DefaultName {
		o.Default = ns
	} else {
		o.Namespaces[name] = ns
	}
}
