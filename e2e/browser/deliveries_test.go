package browser

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-rod/rod/lib/input"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/durable"
	"github.com/cacherkit/cacherkit/restserver"
)

func TestFailedDeliveriesComeFirstWithTotalsPagesAndValues(t *testing.T) {
	hooks, mended := billing(t)
	hooks["mail"] = hooks["billing"]
	r := newRig(t, restserver.Options{Hooks: hooks, Delivery: restserver.Delivery{Timeout: time.Hour}})
	r.await("#undelivered", "None")
	assert.False(t, r.MustElement("#failed").MustVisible())
	r.putMany("order-", 11, func(int) string { return "ttl=1&on_timeout=billing" })
	r.putMany("letter-", 2, func(int) string { return "ttl=1&on_timeout=mail" })
	r.clock.Advance(time.Second)
	r.await("main", `^Failed deliveries\s+Retry all\s+All webhooks: 13\s+billing: 11\s+mail: 2\s+order-\d+\s+{"n":\d+}\s+due 00:00:01,`)
	assert.Len(t, r.MustElements("#deliveries li"), 10)

	r.click("#failed [data-action=Forward]")
	r.await("#failed", `(?s)mail: 2\s+order-.*letter-.*letter-.*Page 2`)
	r.click("#failed [data-action=Value]")
	r.await("#viewer[open]", `(?s)order-\d+ \(application/json.*{"n":\d+}`)
	r.Keyboard.MustType(input.Escape)
	r.click("#failed [data-action=Back]")
	r.await("#failed", "Page 1")

	r.click("#failed .totals li:nth-child(2) button")
	r.await("#retry-all", "Retry all to billing")
	r.click("#failed [data-action=Forward]")
	r.await("#failed", "Page 2")
	r.click("#failed [data-action=Discard]")
	r.await("#failed", `(?s)billing: 10\s.*order-.*order-`) // the page has emptied, so the one before is shown

	mended.Store(true)
	r.click("#retry-all")
	r.await("#outcome", "Retrying 10")
	r.await("#failed", `^Failed deliveries\s+Retry all\s+mail: 2\s+letter-`)
	r.click("#retry-all")
	r.await("#count", "^12 items")
	r.await("main", "^Falls due")
}

func TestALongErrorIsShownAsTextAndWraps(t *testing.T) {
	cause := `<img src=x onerror="document.title='run'">` + strings.Repeat("unbroken", 50)
	r, orders := withProgram(t, func(context.Context, durable.Timeout[int]) (durable.Verdict, error) {
		return durable.Verdict{}, errors.New(cause)
	})
	require.NoError(t, orders.Set(t.Context(), "order", 1, time.Millisecond))
	r.await("#pending", `(?s)pending: timeout to the Go program \(@go\).*`+regexp.QuoteMeta(cause))
	assert.Empty(t, r.MustElements("img"))
	r.assertFits(320)
}

// withFailed has a failed delivery of each value, under the keys k0, k1 and so on.
func withFailed(t *testing.T, hooks map[string]restserver.Webhook, values ...string) *rig {
	r := newRig(t, restserver.Options{Hooks: hooks, Delivery: restserver.Delivery{Timeout: time.Hour}})
	for i, value := range values {
		r.call("PUT", fmt.Sprintf("/object/k%d?ttl=1&on_timeout=billing", i), value)
		r.clock.Advance(time.Second)
		r.await("#failed", fmt.Sprint("billing: ", i+1))
	}
	return r
}

func TestADoubleClickOnRetryRetriesOneDeliveryOnce(t *testing.T) {
	hooks, mended := billing(t)
	r := withFailed(t, hooks, "0", "1")
	mended.Store(true)
	r.click("#failed [data-action=Retry]")
	r.clickHere(2)
	r.await("#failed .gone", "^k0")
	r.clickHere(1)
	r.await("#objects", `^k0\s`)
	assert.Equal(t, []string{"POST"}, r.changed())
	assert.NotContains(t, r.text("#outcome"), "Failed")

	r.Mouse.MustMoveTo(0, 0)
	r.await("#deliveries", "^k1")
}

func TestADeliverysValueIsShownByteForByte(t *testing.T) {
	hooks, _ := billing(t)
	values := []string{`{"price": 19.90, "2":"b","1":"a"}`, " {\n  \"n\": 1e3\r\n}\n"}
	r := withFailed(t, hooks, values...)
	r.await("#deliveries", regexp.QuoteMeta(values[0]))
	r.await("#events", regexp.QuoteMeta(values[0]))
	for i, value := range values {
		r.click(fmt.Sprintf(`#failed [aria-label="Value k%d"]`, i))
		r.await("#viewer[open]", fmt.Sprintf(`k%d \(application/json, %d bytes\)`, i, len(value)))
		assert.Equal(t, value, r.MustElement("#viewer-value").MustProperty("textContent").Str())
		r.Keyboard.MustType(input.Escape)
	}
}

func TestADeliveryIsAtTheTopFromItsFirstFailureAndAfterARetryThatFails(t *testing.T) {
	var status atomic.Int32
	status.Store(http.StatusGone)
	receiver := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(int(status.Load())) }))
	t.Cleanup(receiver.Close)
	r := withFailed(t, map[string]restserver.Webhook{"billing": {URL: receiver.URL, Secret: "c2VjcmV0"}}, "0")

	status.Store(http.StatusInternalServerError)
	r.click("#failed [data-action=Retry]")
	r.Mouse.MustMoveTo(0, 0)
	r.await("main", `(?s)^Failing deliveries.*k0.*2 attempts\s+the receiver answered 500.*Falls due`)
	r.call("PUT", "/object/new?ttl=10ms&on_timeout=billing", "1")
	r.clock.Advance(10 * time.Millisecond)
	r.await("#failing", `(?s)k0.*new.*1 attempt\s+the receiver answered 500`)
	assert.Contains(t, r.text("header"), "Deliveries are failing")
	r.assertFits(320)

	status.Store(http.StatusOK)
	r.clock.Advance(time.Minute)
	r.await("main", "^Falls due")
	assert.NotContains(t, r.text("header"), "failing")
}
