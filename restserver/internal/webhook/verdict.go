package webhook

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"time"

	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/restserver/internal/store"
	"github.com/cacherkit/cacherkit/restserver/internal/textfile"
	"github.com/cacherkit/cacherkit/restserver/internal/wire"
)

// errNoVerdict does not quote the answer, which may echo the value.
var errNoVerdict = errors.New(`the answer is no verdict: want an empty body, {"ttl": seconds} or {"keep": true}`)

// parseVerdict is strict: a misspelt renewal must not let an item go in silence.
func parseVerdict(answer []byte, keepFor time.Duration) (store.Verdict, error) {
	text, err := textfile.Decode(answer)
	if err == nil && len(bytes.TrimSpace(text)) == 0 {
		return store.Verdict{}, nil
	}
	var keep bool
	var renewal time.Duration
	err = wire.EachMember(text, func(key string, value json.RawMessage) error {
		switch {
		case key == "keep":
			return json.Unmarshal(value, &keep)
		case key != "ttl":
			return errNoVerdict
		case string(value) == "null":
			return nil
		default:
			ttl, err := wire.ParseDuration(wire.Arg{Data: value, ContentType: store.JSON}.Text(), time.Second)
			renewal = cmp.Or(ttl, cacher.Forever)
			return err
		}
	})
	switch {
	case err != nil:
		return store.Verdict{}, errNoVerdict
	case renewal == 0 && keep:
		return store.Verdict{TTL: keepFor, Keep: true}, nil
	default:
		return store.Verdict{TTL: renewal}, nil
	}
}
