package main

import (
	"encoding/json"
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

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
