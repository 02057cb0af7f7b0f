package browser

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/go-rod/rod/lib/input"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/internal/testproc"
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

func TestARowStaysUnderThePointerOrTheFocusWhileThePageChanges(t *testing.T) {
	const touch = `[aria-label="Touch s2"]`
	for name, c := range map[string]struct{ aim, act func(*rig) }{
		"pointer": {func(r *rig) { r.MustElement(touch).MustHover() }, func(r *rig) { r.clickHere(1) }},
		"focus":   {func(r *rig) { r.tabTo(touch) }, func(r *rig) { r.Keyboard.MustType(input.Enter) }},
	} {
		t.Run(name, func(t *testing.T) {
			hooks, _ := billing(t)
			r := newRig(t, restserver.Options{Hooks: hooks, Delivery: restserver.Delivery{Timeout: time.Hour}}, func(r *rig) {
				for _, target := range []string{"s1?ttl=5&on_timeout=billing", "s2?ttl=20", "s3?ttl=25"} {
					r.call("PUT", "/object/"+target, "1")
				}
			})
			r.await("#listed", "^3 found")
			c.aim(r)
			top := func() float64 { return r.MustElement(touch).MustEval(`() => this.getBoundingClientRect().top`).Num() }
			before := top()

			r.clock.Advance(10 * time.Second)
			r.await("#deliveries", "^s1") // a panel has come in above
			r.await("#objects", `^s1\s+not listed`)
			assert.InDelta(t, before, top(), 1)
			c.act(r)
			r.await("#outcome", "Restarted the TTL of s2")
			r.await("#objects", `(?s)s2\s+1[6-9]\.\d s.*s3`) // though s3 is now due first
			assert.InDelta(t, before, top(), 1)

			r.MustEval(`() => scrollTo(0, 0)`)
			c.aim(r)
			before = top()
			r.call("DELETE", "/manage/default/deliveries/"+r.MustElement("#deliveries li").MustEval(`() => this.thing.id`).Str(), "")
			r.await("main", "^Falls due") // it has gone again, and the page cannot scroll further up
			assert.InDelta(t, before, top(), 1)

			r.click("#prefix")
			r.await("#objects", `(?s)^s3\s.*s2\s`)
		})
	}
}

func TestAValueThatIsTooLongToShowCanBeDownloaded(t *testing.T) {
	value := strings.Repeat("0123456789abcdef", 6400)
	r := newRig(t, restserver.Options{}, func(r *rig) { r.call("PUT", "/object/long", value) })
	r.click("[data-action=View]")
	r.await("#viewer[open]", `(?s)102,400 bytes.*first 100,000 bytes`)
	dir := t.TempDir()
	wait := r.Browser().Timeout(testproc.Patience).WaitDownload(dir)
	r.click("#download")
	download := wait()
	require.NotNil(t, download)
	got, err := os.ReadFile(filepath.Join(dir, download.GUID))
	require.NoError(t, err)
	assert.Equal(t, value, string(got))
}
