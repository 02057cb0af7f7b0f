package browser

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/cacherkit/cacherkit/restserver"
)

func TestTheFewThatAreDueFirstAreListedAndCountedAmongThousands(t *testing.T) {
	r := newRig(t, restserver.Options{}, func(r *rig) {
		r.putMany("session-", 5000, func(int) string { return "ttl=50m" })
		r.putMany("payment-", 10, func(i int) string { return fmt.Sprint("ttl=", 200-i) })
	})
	want := "(?s)^"
	for i := 9; i >= 0; i-- {
		want += fmt.Sprintf(`payment-%d\s.*`, i)
	}
	r.await("#objects", want+`session-0\s`)
	r.await("#chart", `1 to 5 min\s+10\s`)
}

func TestAKeyThatIsTouchedStaysListedWhenItsCountdownRunsOut(t *testing.T) {
	r := newRig(t, restserver.Options{}, func(r *rig) { r.call("PUT", "/object/worker?ttl=1.5", "1") })
	r.await("#objects", "worker")
	row := r.MustElement("#objects li")
	for range 2 {
		r.clock.Advance(time.Second)
		r.call("PATCH", "/object/worker", "")
		r.await("#objects .left", "checking")
		r.await("#objects .left", `^[01]\.\d s`)
	}
	assert.True(t, row.MustEval(`() => this.isConnected`).Bool(), "the row has never left the page")
	r.clock.Advance(2 * time.Second)
	r.await("#listed", "^0 found")
}

func TestTheExactMatchComesFirstAndOnce(t *testing.T) {
	r := newRig(t, restserver.Options{}, func(r *rig) {
		r.putMany("order-1", 30, func(i int) string { return fmt.Sprint("ttl=", 100+i) })
		r.call("PUT", "/object/order-1?ttl=1h", "1")
	})
	r.MustElement("#prefix").MustInput("order-1")
	r.await("#objects", `(?s)^order-1\s+59 min.*order-10\s`)
	r.click("#more")
	r.await("#listed", `^31 found\.$`)
	r.await("#objects li:last-child", "^order-129")
}

func TestThePageFitsWithNoItemsAndWithAHundredThousand(t *testing.T) {
	r := newRig(t, restserver.Options{})
	look := func(name string) {
		for _, width := range []int{1100, 360} {
			r.assertFits(width)
			r.screenshot(fmt.Sprint(name, "-", width))
		}
	}
	r.await("#listed", "^0 found")
	look("empty")

	r.setHidden(true)
	r.putMany("session-", 100_000, func(i int) string { return fmt.Sprint("ttl=", 600+i/20) })
	r.putMany("payment-", 3, func(i int) string { return fmt.Sprint("ttl=", 200+i) })
	r.setHidden(false)
	r.await("#count", "^100,003 items")
	r.await("#objects", `(?s)^payment-0\s.*payment-1\s.*payment-2\s.*session-0\s`)
	look("full")
	r.MustElement("#prefix").MustInput("session-9999")
	r.await("#listed", `^11 found\.$`)
}
