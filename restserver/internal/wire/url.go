package wire

import "net/url"

// HTTPURL parses an http:// or https:// URL that names a host. It returns nil for
// anything else, since the parser's errors would quote a password.
func HTTPURL(text string) *url.URL {
	u, err := url.Parse(text)
	if err != nil || u.Hostname() == "" || u.Scheme != "http" && u.Scheme != "https" {
		return nil
	}
	return u
}
