package redisstore

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/valkey-io/valkey-go"

	"github.com/cacherkit/cacherkit/restserver/internal/textfile"
)

// CheckURL reports what is wrong with a Redis URL, without quoting its password.
func CheckURL(text string) error {
	_, err := parseURL(text)
	return err
}

func parseURL(text string) (valkey.ClientOption, error) {
	opt := valkey.ClientOption{DisableCache: true, DisableRetry: true, PipelineMultiplex: -1}
	u, err := url.Parse(text)
	if err != nil || u.Hostname() == "" || !slices.Contains([]string{"redis", "rediss", "redis+cluster", "rediss+cluster"}, u.Scheme) {
		return opt, errors.New("want memory, or redis://, rediss://, redis+cluster:// or rediss+cluster:// with a host; escape any symbols in a password")
	}
	scheme, cluster := strings.CutSuffix(u.Scheme, "+cluster")
	opt.ForceSingleClient = !cluster
	opt.InitAddress = []string{net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), "6379"))}
	opt.Username = u.User.Username()
	opt.Password, _ = u.User.Password()
	if db := strings.Trim(u.Path, "/"); db != "" {
		if opt.SelectDB, err = strconv.Atoi(db); err != nil || opt.SelectDB < 0 || cluster && opt.SelectDB != 0 {
			return opt, errors.New("the URL's path must be a database number, and a cluster has only 0")
		}
	}
	query := u.Query()
	for name, values := range query {
		switch {
		case name == "addr" && cluster:
			opt.InitAddress = append(opt.InitAddress, values...)
		case scheme != "rediss" || name != "ca" && name != "cert" && name != "key":
			return opt, errors.New("the URL has an unknown parameter: a cluster takes addr, and rediss takes ca, cert and key; escape any symbols in a password")
		}
	}
	if scheme == "rediss" {
		opt.TLSConfig, err = tlsConfig(query)
	}
	return opt, err
}

func tlsConfig(query url.Values) (*tls.Config, error) {
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	if query.Has("ca") {
		roots, err := textfile.ReadAuthorities(query.Get("ca"))
		if err != nil {
			return nil, fmt.Errorf("ca: %w", err)
		}
		config.RootCAs = roots
	}
	if query.Has("cert") || query.Has("key") {
		pair, err := textfile.ReadKeyPair(query.Get("cert"), query.Get("key"))
		if err != nil {
			return nil, fmt.Errorf("cert and key: %w", err)
		}
		config.Certificates = []tls.Certificate{pair}
	}
	return config, nil
}

func (s *Store) connect(ctx context.Context) error {
	opt, err := parseURL(s.opts.URL)
	if err != nil {
		return err
	}
	opt.Dialer.Timeout, opt.ConnWriteTimeout = s.opts.Timeout, 2*s.opts.Timeout
	// A master that hangs gives no error that would prompt a look for its successor.
	opt.ClusterOption.ShardsRefreshInterval = time.Second
	opt.ClusterOption.MaxMovedRedirections = 5
	if s.client, err = valkey.NewClient(opt); err != nil {
		return fmt.Errorf("cannot connect to Redis at %s: %w", strings.Join(opt.InitAddress, ", "), err)
	}
	if err = s.inspect(ctx, !opt.ForceSingleClient); err == nil {
		err = s.checkSettings(ctx)
	}
	if err != nil {
		s.client.Close()
	}
	return err
}

// inspect refuses a server that will not do, and warns of one that may lose keys.
func (s *Store) inspect(ctx context.Context, cluster bool) error {
	for addr, node := range s.client.Nodes() {
		ctx, cancel := s.bounded(ctx)
		text, err := node.Do(ctx, node.B().Info().Build()).ToString()
		cancel()
		if err != nil {
			s.opts.Logger.Warn("cannot check a Redis node's version and maxmemory-policy", "node", addr, "error", err)
			continue
		}
		info := map[string]string{}
		for line := range strings.Lines(text) {
			name, value, _ := strings.Cut(strings.TrimSpace(line), ":")
			info[name] = value
		}
		if major, _, _ := strings.Cut(info["redis_version"], "."); number(major) < 7 {
			return fmt.Errorf("the server at %s is Redis %s, and 7 or later is needed", addr, info["redis_version"])
		}
		if is := info["cluster_enabled"] == "1"; is && !cluster {
			return fmt.Errorf("the server at %s is part of a cluster: use redis+cluster://", addr)
		} else if !is && cluster {
			return fmt.Errorf("the server at %s is not part of a cluster: use redis://", addr)
		}
		// The volatile-* policies spare our keys, which have no Redis expiry.
		if policy := info["maxmemory_policy"]; strings.HasPrefix(policy, "allkeys") {
			s.opts.Logger.Warn("Redis may evict whole namespaces with their pending hooks: set maxmemory-policy to noeviction",
				"node", addr, "policy", policy)
		}
	}
	return nil
}
