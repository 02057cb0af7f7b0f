package wire

import (
	"net/netip"
	"net/url"
	"strings"
)

// HTTPURL parses an http:// or https:// URL that names a host. It returns nil for
// anything else, since the parser's errors would quote a password.
func HTTPURL(text string) *url.URL {
	u, err := url.Parse(text)
	if err != nil || u.Hostname() == "" || u.Scheme != "http" && u.Scheme != "https" {
		return nil
	}
	return u
}

// IsLoopback reports whether a host is this machine, as far as that can be told without DNS.
func IsLoopback(host string) bool {
	ip, err := netip.ParseAddr(host)
	return err == nil && ip.IsLoopback() || strings.EqualFold(host, "localhost")
}
