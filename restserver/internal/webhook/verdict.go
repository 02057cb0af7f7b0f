package webhook

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"regexp"
	"strings"
	"time"

	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/internal/store"
	"github.com/cacherkit/cacherkit/internal/textfile"
	"github.com/cacherkit/cacherkit/restserver/internal/wire"
)

// These do not quote the answer, which may echo the value.
var (
	errUnusable      = errors.New(`the answer's verdict is unusable: want {"ttl": seconds}, {"keep": seconds} or {"keep": true}`)
	errContradictory = errors.New(`the answer's verdict contradicts itself: a field is repeated, or "keep" stands beside "ttl": 0, which is forever`)
)

var (
	// mentionsVerdict finds the field of a verdict, also in text that is not quite JSON, but not in a web page.
	mentionsVerdict = regexp.MustCompile(`(?i)^[^<{]*\{(.*[,{])?[\s"'\\]*(ttl|keep)["'\\]*\s*:`)
	layout          = strings.NewReplacer("\n", " ", "\x00", "", "\ufeff", "")
)

// parseVerdict lets the item go if the answer has no verdict. It returns the fields that it
// does not know too, and fails if the answer tries to give a verdict and does not manage to.
func parseVerdict(answer []byte, keepFor time.Duration) (v store.Verdict, unknown []string, err error) {
	text, err := textfile.ToUTF8(answer)
	if err != nil {
		text = answer
	}
	text = bytes.TrimSpace(text)
	if !bytes.HasPrefix(text, []byte("{")) || !json.Valid(text) {
		if mentionsVerdict.MatchString(layout.Replace(string(text))) {
			return v, nil, errUnusable
		}
		return v, nil, nil
	}
	fields := map[string]json.RawMessage{}
	err = wire.EachMember(text, func(key string, value json.RawMessage) error {
		switch name := strings.ToLower(key); {
		case name != "ttl" && name != "keep":
			unknown = append(unknown, key)
		case fields[name] != nil && !bytes.Equal(fields[name], value):
			return errContradictory
		case string(value) != "null":
			fields[name] = value
		}
		return nil
	})
	if err == nil {
		v, err = verdictOf(fields["ttl"], fields["keep"], keepFor)
	}
	return v, unknown, err
}

// verdictOf takes nil for a field that is absent.
func verdictOf(ttlField, keepField json.RawMessage, keepFor time.Duration) (store.Verdict, error) {
	var keep store.Verdict
	switch string(keepField) {
	case "", "false":
	case "true":
		keep = store.Verdict{TTL: keepFor, Keep: true}
	default:
		d, err := durationOf(keepField)
		if err != nil || d == 0 { // which could mean false or forever
			return store.Verdict{}, errUnusable
		}
		keep = store.Verdict{TTL: d, Keep: true}
	}
	if ttlField == nil {
		return keep, nil
	}
	switch ttl, err := durationOf(ttlField); {
	case err != nil:
		return store.Verdict{}, errUnusable
	case ttl == 0 && keepField != nil: // more likely a struct's zero value than meant
		return store.Verdict{}, errContradictory
	default:
		return store.Verdict{TTL: cmp.Or(ttl, cacher.Forever)}, nil
	}
}

func durationOf(field json.RawMessage) (time.Duration, error) {
	return wire.ParseDuration(wire.Arg{Data: field, ContentType: store.JSON}.Text(), time.Second)
}
