package redisconn

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// topology is the part of a URL's scheme after the plus.
type topology string

const (
	single   topology = ""
	cluster  topology = "cluster"
	sentinel topology = "sentinel"
	unix     topology = "unix"
)

type credentials struct{ username, password string }

// target is what a URL says.
type target struct {
	topology topology
	addrs    []string // of the server, of nodes or of sentinels, or a socket's path
	db       int
	tls      *tls.Config
	prefix   string // of every key, or ""
	credentials
	// ambiguous is for redis://word@host, where the word may be a user without a password, or a password.
	ambiguous bool

	master     string
	ofSentinel credentials
}

// CheckURL reports what is wrong with a Redis URL, without quoting its password.
func CheckURL(text string) error {
	_, err := parseURL(text)
	return err
}

// PrefixOf returns the prefix for keys that a URL gives, or "".
func PrefixOf(text string) string {
	t, _ := parseURL(text)
	return t.prefix
}

var (
	// cutPassword finds a password that a # has cut short. Its first part would pass for the whole, or for a port.
	cutPassword   = regexp.MustCompile(`#.*@|password=[^&]*#`)
	schemePattern = regexp.MustCompile(`^(?:(?:redis|valkey)(s?)(?:\+(cluster|sentinel|unix))?|(unix))$`)
	// hostList finds the hosts after the first in host,host,host, which net/url does not take.
	hostList = regexp.MustCompile(`^([^/]*//(?:[^/?#]*@)?[^/?#@,]*),([^/?#@]*)([/?#].*)?$`)
)

const escapeHint = "escape any symbols in a password"

func parseURL(text string) (t target, err error) {
	if cutPassword.MatchString(text) {
		return t, errors.New("a # ends the URL early; " + escapeHint + ", as %23 for #")
	}
	var others []string
	if m := hostList.FindStringSubmatch(text); m != nil {
		text, others = m[1]+m[3], strings.Split(m[2], ",")
	}
	var scheme []string
	u, err := url.Parse(text)
	if err == nil {
		scheme = schemePattern.FindStringSubmatch(u.Scheme)
	}
	if scheme != nil {
		t.topology = topology(scheme[2] + scheme[3])
	}
	if scheme == nil || t.topology != unix && u.Hostname() == "" || t.topology == unix && scheme[1] != "" {
		return t, errors.New("want memory, or redis://, rediss://, redis+sentinel:// or redis+cluster:// with a host, the same with valkey, or unix:///path; " + escapeHint)
	}
	query, err := url.ParseQuery(u.RawQuery)
	if err != nil {
		return t, errors.New("the URL's parameters cannot be read; " + escapeHint)
	}
	secure := scheme[1] != ""
	if err := t.checkNames(query, secure); err != nil {
		return t, err
	}
	if t.prefix = query.Get("prefix"); query.Has("prefix") && t.prefix == "" || strings.ContainsAny(t.prefix, "{}") {
		return t, errors.New("the URL's prefix must not be empty, or hold braces")
	}
	t.readCredentials(u, query)
	if err := t.readAddrs(u, append(others, query["addr"]...)); err != nil {
		return t, err
	}
	if err := t.readPath(u, query); err != nil {
		return t, err
	}
	if secure {
		t.tls, err = tlsConfig(query)
	}
	return t, err
}

func (t *target) checkNames(query url.Values, secure bool) error {
	known := []string{"prefix", "db", "username", "password"}
	if t.topology == cluster || t.topology == sentinel {
		known = append(known, "addr")
	}
	if t.topology == sentinel {
		known = append(known, "master", "sentinel_username", "sentinel_password")
	}
	if secure {
		known = append(known, "ca", "cert", "key", "skip_verify")
	}
	for name := range query {
		if !slices.Contains(known, name) {
			return fmt.Errorf("the URL has an unknown parameter, and its scheme takes %s; %s", strings.Join(known, ", "), escapeHint)
		}
	}
	return nil
}

func (t *target) readCredentials(u *url.URL, query url.Values) {
	password, hasPassword := u.User.Password()
	t.credentials = credentials{cmp.Or(u.User.Username(), query.Get("username")), cmp.Or(password, query.Get("password"))}
	t.ambiguous = u.User.Username() != "" && !hasPassword && t.password == ""
	t.ofSentinel = credentials{query.Get("sentinel_username"), query.Get("sentinel_password")}
}

func (t *target) readAddrs(u *url.URL, others []string) error {
	port := "6379"
	switch {
	case len(others) > 0 && t.topology != cluster && t.topology != sentinel:
		return errors.New("the URL has several hosts, which needs redis+cluster:// or redis+sentinel://; " + escapeHint)
	case t.topology == unix && (u.Host != "" || u.Path == ""):
		return errors.New("a socket's URL has an absolute path and no host, as in unix:///run/redis.sock")
	case t.topology == unix:
		t.addrs = []string{u.Path}
		return nil
	case t.topology == sentinel:
		port = "26379"
	}
	for _, addr := range append([]string{u.Host}, others...) {
		host := url.URL{Host: addr}
		if host.Hostname() == "" {
			return errors.New("one of the URL's hosts is empty")
		}
		t.addrs = append(t.addrs, net.JoinHostPort(host.Hostname(), cmp.Or(host.Port(), port)))
	}
	return nil
}

// readPath reads the master's name and the database, each from the path or a parameter.
func (t *target) readPath(u *url.URL, query url.Values) (err error) {
	db := strings.Trim(u.Path, "/")
	t.master = query.Get("master")
	if t.topology == unix {
		db = ""
	} else if t.topology == sentinel && t.master == "" {
		t.master, db, _ = strings.Cut(db, "/")
	}
	if t.topology == sentinel && t.master == "" {
		return errors.New("the URL lacks the master's name, as in redis+sentinel://host:26379/mymaster")
	} else if db != "" && query.Has("db") && db != query.Get("db") {
		return errors.New("the URL's path and its db parameter name different databases")
	}
	t.db, err = strconv.Atoi(cmp.Or(db, query.Get("db"), "0"))
	if err != nil || t.db < 0 || t.topology == cluster && t.db != 0 {
		return errors.New("the URL's path or db must be a database number, and a cluster has only 0; " + escapeHint)
	}
	return nil
}
