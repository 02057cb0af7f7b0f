package redisconn

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/valkey-io/valkey-go"
)

var (
	errReplica   = errors.New("is a replica: writes and timeouts need its primary")
	errInCluster = errors.New("is part of a cluster: use redis+cluster://")
)

// checkRoles checks both clients, since each connects anew on its own.
func (c *Conn) checkRoles(ctx context.Context, l *link) error {
	if c.Cluster() {
		return nil
	}
	err := c.checkRole(ctx, l, l.client)
	if err == nil && l.watching.Load() {
		err = c.checkRole(ctx, l, l.watcher)
	}
	return err
}

// checkRole uses HELLO, which no ACL denies. A server or proxy that does not know the command
// passes until it has refused a write.
func (c *Conn) checkRole(ctx context.Context, l *link, client valkey.Client) error {
	addr := l.addrs[0]
	ctx, cancel := context.WithTimeout(ctx, c.config.Timeout)
	defer cancel()
	result := client.Do(ctx, client.B().Hello().Build())
	if err := result.NonValkeyError(); err != nil {
		return fmt.Errorf("cannot connect to Redis at %s: %w", addr, err)
	}
	hello, _ := result.AsMap()
	says := func(field, want string) bool {
		value := hello[field]
		text, _ := value.ToString()
		return text == want
	}
	switch {
	case says("mode", "sentinel"):
		return fmt.Errorf("the server at %s is a sentinel: use redis+sentinel:// with the master's name", addr)
	case says("mode", "cluster"):
		return fmt.Errorf("the server at %s %w", addr, errInCluster)
	case says("role", "replica"), !says("role", "master") && l.refused.Load():
		return fmt.Errorf("the server at %s %w", addr, errReplica)
	default:
		return nil
	}
}

// LargestArgument returns the size past which Redis ends the connection.
func (c *Conn) LargestArgument() int64 { return cmp.Or(c.largest, 512<<20) }

// inspect refuses a server that will not do, and warns of one that may lose keys.
func (c *Conn) inspect(ctx context.Context, client valkey.Client) error {
	for addr, node := range client.Nodes() {
		ctx, cancel := context.WithTimeout(ctx, c.config.Timeout)
		settings, _ := node.Do(ctx, node.B().ConfigGet().Parameter("proto-max-bulk-len").Build()).AsStrMap() // which many services deny
		if n, err := strconv.ParseInt(settings["proto-max-bulk-len"], 10, 64); err == nil {
			c.largest = min(cmp.Or(c.largest, n), n)
		}
		text, err := node.Do(ctx, node.B().Info().Build()).ToString()
		cancel()
		if err != nil {
			c.config.Logger.Warn("cannot check a Redis node's version and maxmemory-policy", "node", addr, "error", err)
			continue
		}
		info := map[string]string{}
		for line := range strings.Lines(text) {
			name, value, _ := strings.Cut(strings.TrimSpace(line), ":")
			info[name] = value
		}
		version, _, _ := strings.Cut(info["redis_version"], ".")
		if major, _ := strconv.Atoi(version); major < 7 {
			return fmt.Errorf("the server at %s is Redis %s, and 7 or later is needed", addr, info["redis_version"])
		}
		if is := info["cluster_enabled"] == "1"; is && !c.Cluster() {
			return fmt.Errorf("the server at %s %w", addr, errInCluster)
		} else if !is && c.Cluster() {
			return fmt.Errorf("the server at %s is not part of a cluster: use redis://", addr)
		}
		// The volatile-* policies spare our keys, which have no Redis expiry.
		if policy := info["maxmemory_policy"]; strings.HasPrefix(policy, "allkeys") {
			c.config.Logger.Warn("Redis may evict whole namespaces with their pending hooks: set maxmemory-policy to noeviction",
				"node", addr, "policy", policy)
		}
	}
	return nil
}
