package main

import (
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
)

// shop receives the timeouts of unpaid orders. Any language could do this part.
type shop struct {
	key       []byte // the secret, after "whsec_", decoded
	now       func() time.Time
	extension time.Duration

	paying func(order string) bool
	cancel func(order string, details json.RawMessage) // may be called twice for an order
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
	if s.paying(event.Key) {
		// If the event is final this is ignored, and the payment settles the order.
		fmt.Fprintf(w, `{"ttl": %g}`, s.extension.Seconds())
		return
	}
	s.cancel(event.Key, event.Value) // and an empty answer lets the item go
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
