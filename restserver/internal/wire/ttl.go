package wire

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"
)

var (
	decimal = regexp.MustCompile(`^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$`)
	days    = regexp.MustCompile(`[\d.]+d`)
)

// ErrNotNumber is wrapped by the error of ParseNumber for text that is no number.
var ErrNotNumber = errors.New("is not a number")

// ParseNumber reads a decimal number of units. Any negative one gives -1, and no
// positive one gives 0.
func ParseNumber(text string, unit time.Duration) (time.Duration, error) {
	text = strings.TrimSpace(text)
	if !decimal.MatchString(text) {
		return 0, fmt.Errorf("%.40q %w", text, ErrNotNumber)
	}
	n, _ := strconv.ParseFloat(text, 64) // out of range gives an infinity
	switch nanos := math.Round(n * float64(unit)); {
	case n < 0:
		return -1, nil
	case nanos >= math.MaxInt64:
		return 0, fmt.Errorf("%.40q overflows: the most is 292 years", text)
	case n > 0:
		return max(time.Duration(nanos), 1), nil
	default:
		return 0, nil
	}
}

// ParseDuration reads a number of units, such as 1.5, or a duration, such as
// 250ms or 1d12h. A day is 24 hours. It refuses a negative one.
func ParseDuration(text string, unit time.Duration) (time.Duration, error) {
	d, err := ParseNumber(text, unit)
	if errors.Is(err, ErrNotNumber) {
		if d, err = time.ParseDuration(withoutDays(strings.ToLower(strings.TrimSpace(text)))); err != nil {
			units := map[time.Duration]string{time.Second: "seconds", time.Millisecond: "milliseconds"}[unit]
			return 0, fmt.Errorf("%.40q is neither %s nor a duration such as 250ms, 1h30m or 7d (up to 292 years)", text, units)
		}
	}
	if d < 0 {
		return 0, fmt.Errorf("%.40q is negative", text)
	}
	return d, err
}

// withoutDays rewrites days in a unit that time.ParseDuration knows.
func withoutDays(text string) string {
	return days.ReplaceAllStringFunc(text, func(part string) string {
		if d, err := ParseNumber(strings.TrimSuffix(part, "d"), 24*time.Hour); err == nil {
			return strconv.FormatInt(int64(d), 10) + "ns"
		}
		return part
	})
}
