package main

import (
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"testing"
	"time"

	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/clocktest"
	"github.com/cacherkit/cacherkit/restserver/client"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestUnpaidOrdersAreCancelledAndPayingOnesExtended(t *testing.T) {
	clk, cancelled := clocktest.New(), make(chan string, 3)
	orders, stop, err := start(clk, shop{
		extension: 5 * time.Minute,
		paying:    func(order string) bool { return order == "paying" },
		cancel:    func(order string, details json.RawMessage) { cancelled <- order + " " + string(details) },
	}, 15*time.Minute)
	require.NoError(t, err)
	defer stop()
	for _, order := range []string{"unpaid", "paying", "paid"} {
		_, err := orders.Put(t.Context(), order, []byte(`{"total":42}`), client.PutOptions{})
		require.NoError(t, err)
	}
	require.NoError(t, orders.Delete(t.Context(), "paid"))

	clk.Advance(15 * time.Minute)
	assert.Equal(t, `unpaid {"total":42}`, <-cancelled)
	require.Eventually(t, func() bool { // the verdict comes over HTTP
		o, err := orders.Get(t.Context(), "paying")
		return err == nil && o.TTL == 5*time.Minute
	}, 10*time.Second, time.Millisecond)
	assert.Empty(t, cancelled)
}

func TestShopRefusesAnUnsignedEvent(t *testing.T) {
	assert.HTTPStatusCode(t, func(w http.ResponseWriter, r *http.Request) {
		r.Body = http.NoBody
		shop{now: time.Now}.ServeHTTP(w, r)
	}, http.MethodPost, "/", nil, http.StatusUnauthorized)
}

func TestShopRepeatsItsAnswerAndNotItsWork(t *testing.T) {
	answers, err := cacher.New(cacher.Options[string, string]{})
	require.NoError(t, err)
	defer answers.Close()
	asked := 0
	s := shop{key: []byte("k"), now: time.Now, extension: time.Minute, answers: answers, paying: func(string) bool { asked++; return true }}
	signer, err := standardwebhooks.NewWebhookRaw(s.key)
	require.NoError(t, err)
	for range 2 {
		const body = `{"key":"order-1"}`
		now := time.Now()
		signature, err := signer.Sign("msg_1", now, []byte(body))
		require.NoError(t, err)
		r, w := httptest.NewRequest(http.MethodPost, "/", strings.NewReader(body)), httptest.NewRecorder()
		r.Header = http.Header{"Webhook-Id": {"msg_1"}, "Webhook-Timestamp": {strconv.FormatInt(now.Unix(), 10)}, "Webhook-Signature": {signature}}
		s.ServeHTTP(w, r)
		assert.JSONEq(t, `{"ttl": 60}`, w.Body.String())
	}
	assert.Equal(t, 1, asked)
}
