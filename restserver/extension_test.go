package restserver_test

import (
	"fmt"
	"runtime"
	"strconv"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/restserver"
)

type extensions = map[string]restserver.Extension

func TestExtensionIsAtomicAgainstOtherRequests(t *testing.T) {
	r := newRig(t, options{Extensions: extensions{"Bump": func(c *restserver.Call) error {
		old, _, _ := c.Tx.Get("n")
		n, _ := strconv.ParseInt(old.String(), 10, 64)
		_ = c.Tx.Del("n")
		runtime.Gosched()
		return c.Tx.Set("n", restserver.Int(n+1))
	}}})
	r.command("/set?n=0", "[true]")
	var wg sync.WaitGroup
	for range 4 {
		wg.Go(func() {
			for range 100 {
				serve(r, "GET /bump", "")
				serve(r, "GET /incr?n", "")
				assert.Equal(t, 200, serve(r, "GET /object/n", "").status)
			}
		})
	}
	wg.Wait()
	r.command("/get?n", "[800]")
}

func TestExtensionsAndTheirTransactionsObeyTheSwitches(t *testing.T) {
	list := func(c *restserver.Call) error {
		keys, err := c.Tx.Keys()
		for i, key := range keys {
			c.Reply(i, restserver.Text(c.Namespace+":"+key))
		}
		return err
	}
	r := newRig(t, options{Disable: []string{"off"}, Extensions: extensions{"list": list, "off": list, "dump": list}})
	assert.Equal(t, "KEYS not enabled.\n", r.failing("/list", "[]", 0))
	assert.Equal(t, "OFF not enabled.\n", r.failing("/off", "[]", 0))
	assert.Equal(t, "DUMP not enabled.\n", r.failing("/dump", "[]", 0))

	r = newRig(t, options{Enable: all, Extensions: extensions{"list": list}})
	r.command("/set?b&a", "[true,true]")
	r.command("/list", `["default:b","default:a"]`)
}

func TestTxMethodsDoWhatTheirCommandsDo(t *testing.T) {
	var leaked *restserver.Tx
	r := newRig(t, options{Default: namespace{Slots: 2}, Extensions: extensions{"run": func(c *restserver.Call) error {
		leaked = c.Tx
		n, err := c.Tx.Incr("a", -2)
		c.Reply(0, restserver.Int(n))
		require.NoError(t, err)
		require.NoError(t, c.Tx.Set("b", c.Args[0].Value))
		require.ErrorIs(t, c.Tx.Set("c", restserver.Text("")), restserver.ErrFull)
		require.ErrorContains(t, c.Tx.Set("b", restserver.Value{ContentType: "a\nb"}), "Content-Type")
		require.NoError(t, c.Tx.Expire("a", sec))
		require.NoError(t, c.Tx.Expire("b", sec))
		return c.Tx.Unexpire("b")
	}}})
	r.command("/run?x=kept", "[-2]")
	r.clock.Advance(sec)
	r.command("/get?a&b", `[null,"kept"]`)
	require.ErrorContains(t, leaked.Del("b"), "has ended")
}

func TestExtensionCanWriteItsOwnResponseOrPanicAlone(t *testing.T) {
	r := newRig(t, options{Extensions: extensions{
		"own": func(c *restserver.Call) error {
			w := c.ResponseWriter()
			w.Header().Set("Content-Type", "text/csv")
			w.WriteHeader(201)
			_, err := fmt.Fprint(w, c.Request.Header.Get("X-Name"), ",", c.Args[0].Value)
			return err
		},
		"boom": func(*restserver.Call) error { panic("boom") },
	}})
	assert.Contains(t, r.want(500, "GET /boom", "").body, "panicked")
	assert.Contains(t, r.logged(), "panic=boom")
	got := r.want(201, "POST /own", `{"a":"b"}`, "X-Name", "x")
	assert.Equal(t, []string{"x,b", "text/csv"}, []string{got.body, got.header.Get("Content-Type")})
}
