package main

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/cacherkit/cacherkit/cacher"
)

// shop receives the timeouts of unpaid orders. Any language could do this part.
type shop struct {
	key       []byte // the secret, after "whsec_", decoded
	now       func() time.Time
	extension time.Duration

	paying func(order string) bool
	cancel func(order string, details json.RawMessage) // only if the order's row is still unpaid: see examples/unpaid

	answers *cacher.Cache[string, string] // by webhook-id
}

func (s shop) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, 1<<20))
	var event struct {
		Key   string
		Value json.RawMessage
	}
	if err != nil || !s.signed(r.Header, body) || json.Unmarshal(body, &event) != nil {
		http.Error(w, "not a signed event", http.StatusUnauthorized)
		return
	}
	// A repeat means that our answer may have been lost. So it gets the same one, and an
	// empty one would let an extended order go.
	answer, err := s.answers.GetOrLoad(r.Context(), r.Header.Get("webhook-id"), time.Hour, func(context.Context, string) (string, error) {
		return s.decide(event.Key, event.Value), nil
	})
	if err != nil {
		http.Error(w, err.Error(), http.StatusServiceUnavailable)
		return
	}
	fmt.Fprint(w, answer)
}

func (s shop) decide(order string, details json.RawMessage) (answer string) {
	if s.paying(order) {
		// If the event is final this is ignored, and the payment settles the order.
		return fmt.Sprintf(`{"ttl": %g}`, s.extension.Seconds())
	}
	s.cancel(order, details)
	return "" // which lets the item go
}

// signed checks a Standard Webhooks signature, and refuses an old one.
func (s shop) signed(h http.Header, body []byte) bool {
	seconds, _ := strconv.ParseInt(h.Get("webhook-timestamp"), 10, 64)
	mac := hmac.New(sha256.New, s.key)
	fmt.Fprintf(mac, "%s.%d.%s", h.Get("webhook-id"), seconds, body)
	want := "v1," + base64.StdEncoding.EncodeToString(mac.Sum(nil))
	return s.now().Sub(time.Unix(seconds, 0)).Abs() < 5*time.Minute &&
		slices.ContainsFunc(strings.Fields(h.Get("webhook-signature")), func(got string) bool { return hmac.Equal([]byte(got), []byte(want)) })
}
