package clocktest

import (
	"reflect"
	"sync"
	"time"
	"unsafe"

	"github.com/benbjohnson/clock"
)

// mock is a clock.Mock that we step ourselves.
//
// The Clock interface returns *clock.Timer and *clock.Ticker, which only that
// package can make, and whose Stop and Reset tell nobody but their Mock. Every
// exported way to move a Mock sleeps. So we reach its private fields by name.
// The module is archived at v1.3.5, and those will not change.
type mock struct {
	*clock.Mock
	mu     *sync.Mutex // guards now, timers and their fields
	now    *time.Time
	timers reflect.Value // the pending timers and tickers, oldest first
}

func newMock(start time.Time) mock {
	m := clock.NewMock()
	v := reflect.ValueOf(m)
	opened := mock{m, field[sync.Mutex](v, "mu"), field[time.Time](v, "now"), open(v, "timers").Elem()}
	*opened.now = start
	return opened
}

// open returns a pointer to a private field of the struct that p points to.
func open(p reflect.Value, name string) reflect.Value {
	f := p.Elem().FieldByName(name)
	return reflect.NewAt(f.Type(), unsafe.Pointer(f.UnsafeAddr()))
}

func field[T any](p reflect.Value, name string) *T {
	typed, ok := reflect.TypeAssert[*T](open(p, name))
	if !ok {
		panic("clocktest: needs github.com/benbjohnson/clock v1.3.5")
	}
	return typed
}

func (m mock) moveTo(t time.Time) {
	if t.After(*m.now) {
		*m.now = t
	}
}

// fireNext moves to the earliest timer that is due by end, and fires it. For an
// AfterFunc it returns the function instead, to be called without mu.
func (m mock) fireNext(end time.Time) (fn func(), fired bool) {
	first := -1
	for i := range m.timers.Len() {
		pending, _ := reflect.TypeAssert[interface{ Next() time.Time }](m.timers.Index(i))
		if at := pending.Next(); at.Before(end) || first < 0 && at.Equal(end) {
			first, end = i, at
		}
	}
	if first < 0 {
		return nil, false
	}
	m.moveTo(end)
	return m.fire(first), true
}

func (m mock) fire(i int) func() {
	t := m.timers.Index(i).Elem()
	if t.Elem().FieldByName("d").IsValid() { // a ticker
		*field[time.Time](t, "next") = m.now.Add(max(*field[time.Duration](t, "d"), 1))
	} else {
		last := m.timers.Len() - 1
		reflect.Copy(m.timers.Slice(i, last), m.timers.Slice(i+1, last+1))
		m.timers.Index(last).SetZero()
		m.timers.SetLen(last)
		*field[bool](t, "stopped") = true
		if fn := *field[func()](t, "fn"); fn != nil {
			return fn
		}
	}
	select {
	case *field[chan time.Time](t, "c") <- *m.now:
	default:
	}
	return nil
}

// channelTimer stands in for Mock.Timer, which would fire other timers itself.
func (m mock) channelTimer(d time.Duration) *clock.Timer {
	ch := make(chan time.Time, 1)
	send := func() {
		select {
		case ch <- m.Now():
		default:
		}
	}
	t := m.AfterFunc(d, send)
	t.C = ch
	if d <= 0 && t.Stop() {
		send()
	}
	return t
}
