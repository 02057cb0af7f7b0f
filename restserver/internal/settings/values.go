package settings

import (
	"errors"
	"fmt"
	"log/slog"
	"math"
	"net"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/alecthomas/kong"

	"github.com/cacherkit/cacherkit/internal/redisconn"
	"github.com/cacherkit/cacherkit/restserver/internal/wire"
)

// The types of setting. Each reads text, and its error says what is allowed.
type (
	limit    int           // 0 or more
	count    int           // 1 or more
	size     int64         // 1 or more bytes
	ttl      time.Duration // 0 or more; a bare number is seconds
	millis   time.Duration // 0 or more; a bare number is milliseconds
	period   time.Duration // positive; a bare number is seconds
	fsync    time.Duration // a period, or 0 for always
	toggle   bool
	names    []string
	address  string
	storeURL string
	level    slog.Level
)

func wholeNumber(text []byte, least int) (int, error) {
	n, err := strconv.Atoi(strings.TrimSpace(string(text)))
	if err != nil || n < least {
		return 0, fmt.Errorf("%.40q is not a whole number of %d or more", text, least)
	}
	return n, nil
}

func (l *limit) UnmarshalText(text []byte) error {
	n, err := wholeNumber(text, 0)
	*l = limit(n)
	return err
}

func (c *count) UnmarshalText(text []byte) error {
	n, err := wholeNumber(text, 1)
	*c = count(n)
	return err
}

var (
	sizeForm  = regexp.MustCompile(`^(\d+) *([a-z]*)$`)
	sizeUnits = map[string]int64{"": 1, "b": 1, "kb": 1e3, "mb": 1e6, "gb": 1e9, "tb": 1e12, "kib": 1 << 10, "mib": 1 << 20, "gib": 1 << 30, "tib": 1 << 40}
)

func (s *size) UnmarshalText(text []byte) error {
	if m := sizeForm.FindStringSubmatch(strings.ToLower(strings.TrimSpace(string(text)))); m != nil {
		n, err := strconv.ParseInt(m[1], 10, 64)
		if unit := sizeUnits[m[2]]; err == nil && n > 0 && unit > 0 && n <= math.MaxInt64/unit {
			*s = size(n * unit)
			return nil
		}
	}
	return fmt.Errorf("%.40q is not a size such as 1024, 64KiB, 500MB or 2GiB", text)
}

func (t *ttl) UnmarshalText(text []byte) error {
	d, err := wire.ParseDuration(string(text), time.Second)
	*t = ttl(d)
	return err
}

func (m *millis) UnmarshalText(text []byte) error {
	d, err := wire.ParseDuration(string(text), time.Millisecond)
	*m = millis(d)
	return err
}

func (p *period) UnmarshalText(text []byte) error {
	d, err := wire.ParseDuration(string(text), time.Second)
	if *p = period(d); err == nil && (d == 0 || d > 365*24*time.Hour) {
		return fmt.Errorf("%.40q must be more than 0 and at most a year", text)
	}
	return err
}

func (f *fsync) UnmarshalText(text []byte) error {
	var d time.Duration
	var err error
	if !strings.EqualFold(strings.TrimSpace(string(text)), "always") {
		d, err = wire.ParseDuration(string(text), time.Second)
	}
	if err != nil || d > 365*24*time.Hour {
		return fmt.Errorf("%.40q is neither always nor a duration such as 1s, of at most a year", text)
	}
	*f = fsync(d)
	return nil
}

func (t *toggle) UnmarshalText(text []byte) error {
	switch strings.ToLower(strings.TrimSpace(string(text))) {
	case "true", "1", "yes", "on":
		*t = true
	case "false", "0", "no", "off":
		*t = false
	default:
		return fmt.Errorf("%.40q is neither true nor false", text)
	}
	return nil
}

// Decode and IsBool let the flag stand without a value.
func (t *toggle) Decode(ctx *kong.DecodeContext) error {
	if ctx.Scan.Peek().Type != kong.FlagValueToken {
		*t = true
		return nil
	}
	return t.UnmarshalText([]byte(ctx.Scan.Pop().String()))
}

func (*toggle) IsBool() bool { return true }

// UnmarshalText adds to the list, so that the flag can be repeated.
func (n *names) UnmarshalText(text []byte) error {
	*n = append(*n, strings.FieldsFunc(string(text), func(r rune) bool { return r == ',' || r == ' ' })...)
	return nil
}

func (a *address) UnmarshalText(text []byte) error {
	*a = address(strings.TrimSpace(string(text)))
	_, port, err := net.SplitHostPort(string(*a))
	if _, portErr := strconv.ParseUint(port, 10, 16); err != nil || portErr != nil {
		return fmt.Errorf("%.80q is not a host and port such as 127.0.0.1:8080", text)
	}
	return nil
}

func (u *storeURL) UnmarshalText(text []byte) error {
	if *u = storeURL(strings.TrimSpace(string(text))); strings.EqualFold(string(*u), "memory") {
		return nil
	}
	return redisconn.CheckURL(string(*u))
}

func (l *level) UnmarshalText(text []byte) error {
	if (*slog.Level)(l).UnmarshalText([]byte(strings.TrimSpace(string(text)))) != nil {
		return errors.New("want debug, info, warn or error")
	}
	return nil
}
