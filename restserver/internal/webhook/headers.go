package webhook

import (
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strings"
)

var (
	lineEnd    = regexp.MustCompile(`\r\n?|\n`)
	headerLine = regexp.MustCompile("^([\\w!$%&*+.^`|~-]+)[ \t]*:\\s*(.*)$")

	// ownHeaders describe the delivery, or the connection that carries it.
	ownHeaders = []string{
		"Webhook-Id", "Webhook-Timestamp", "Webhook-Signature", "User-Agent", "Content-Type", "Content-Length", "Content-Encoding", "Accept-Encoding",
		"Host", "Connection", "Proxy-Connection", "Keep-Alive", "Transfer-Encoding", "Te", "Trailer", "Upgrade", "Expect",
	}
)

// ParseHeaders reads a "Name: value" from each line that is not empty or a comment. Its errors quote no value.
func ParseHeaders(lines string) (http.Header, error) {
	headers := http.Header{}
	for i, line := range lineEnd.Split(lines, -1) {
		if line = strings.TrimSpace(line); line == "" || line[0] == '#' {
			continue
		}
		m := headerLine.FindStringSubmatch(line)
		if m == nil || m[2] == "" {
			return nil, fmt.Errorf(`line %d is not a header: want a name, a colon and a value, as in "Authorization: Bearer abc"`, i+1)
		}
		switch name := http.CanonicalHeaderKey(m[1]); {
		case slices.Contains(ownHeaders, name):
			return nil, fmt.Errorf("the header %s is the server's own, and cannot be set", name)
		case headers[name] != nil:
			return nil, fmt.Errorf("the header %s is given twice", name)
		case strings.ContainsFunc(m[2], func(r rune) bool { return r > '~' || r < ' ' && r != '\t' }):
			return nil, fmt.Errorf("the value of the header %s must be printable ASCII", name)
		default:
			headers.Set(name, m[2])
		}
	}
	return headers, nil
}
