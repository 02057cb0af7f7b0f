package browser

import (
	"context"
	"errors"
	"regexp"
	"strings"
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
