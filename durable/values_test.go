package durable

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/cacher"
)

type order struct {
	ID    string
	Total int `json:",omitempty"`
}

func refusal[V any](t *testing.T) error {
	_, err := Open(t.Context(), Options[V]{})
	return err
}

func TestRule9ATypeThatWouldNotComeBackIsRefused(t *testing.T) {
	require.ErrorContains(t, refusal[struct{ total int }](t), "field total of")
	require.ErrorContains(t, refusal[error](t), "the interface error could not be read back")
	require.ErrorContains(t, refusal[struct{ Done chan int }](t), "unsupported type: chan int")
	require.ErrorContains(t, refusal[map[order]int](t), "unsupported type: map")
}

func TestRule9AValueThatWouldNotComeBackIsRefused(t *testing.T) {
	everywhere(t, func(p *place) {
		c := openIn(p, Options[map[string]any]{OnTimeout: func(_ context.Context, t Timeout[map[string]any]) (Verdict, error) {
			return t.Refresh(map[string]any{"n": 1}, sec), nil
		}})
		for want, value := range map[string]any{"holds a int": 1, "not UTF-8": "\xff", "NaN": math.NaN()} {
			require.ErrorContains(p, c.Set(p.ctx, "k", map[string]any{"v": value}, sec), want)
		}
		p.ok(c.Set(p.ctx, "k", map[string]any{"v": 1.5}, sec))
		p.pass(sec)
		assert.Contains(p, p.log.text(), "the value cannot be stored")
		assert.Equal(p, "map[v:1.5]", shown(c.Cancel(p.ctx, "k")))
	})
}

func TestRule9BytesAreStoredAsTheyAreAndShareNoMemory(t *testing.T) {
	everywhere(t, func(p *place) {
		c := openIn(p, Options[[]byte]{})
		for _, text := range []string{"", "\xff\x00", strings.Repeat("\xfe", 1000)} {
			given := []byte(text)
			p.ok(c.Set(p.ctx, "k", given, sec))
			for range 2 {
				clear(given)
				var err error
				given, _, err = c.Get(p.ctx, "k")
				p.ok(err)
				assert.Equal(p, text, string(given))
			}
		}
		assert.EqualValues(p, 1000+len("k")+len("application/octet-stream")+300, stats(p, c).Bytes)
	})
}

func TestRule9WhatFitsAType(t *testing.T) {
	p := newPlace(t, "redis")
	raw, orders := openIn(p, Options[[]byte]{}), openIn(p, Options[order]{})
	for stored, want := range map[string]string{
		`{"ID":"a","Total":2}`:          "{a 2}",
		`{"id":"a","Gone":true}`:        "{a 0}",
		"\ufeff {\"ID\":\"a\"}\r\n":     "{a 0}",
		`{}`:                            "{ 0}",
		`{"Name":"x"}`:                  "has none of the stored fields",
		`{"ID":7}`:                      "cannot unmarshal number",
		`null`:                          "null is no durable.order",
		``:                              "unexpected end",
		`{"ID":"a"} {"ID":"b"}`:         "after top-level value",
		`{"ID":"a","Total":1e30}`:       "cannot unmarshal number 1e30",
		`{"ID":"a","Total":2,"x":[}`:    "invalid character",
		`[{"ID":"a"}]`:                  "cannot unmarshal array",
		`{"Total":"2","Unknown":false}`: "cannot unmarshal string",
	} {
		p.ok(raw.Set(p.ctx, "k", []byte(stored), sec))
		assert.Contains(t, shown(orders.Get(p.ctx, "k")), want, stored)
	}
	pointers := openIn(p, Options[*order]{})
	p.ok(pointers.Set(p.ctx, "k", nil, sec))
	assert.Equal(t, "<nil>", shown(pointers.Get(p.ctx, "k")))
}

func TestRule9AValueThatNoLongerFitsWaits(t *testing.T) {
	whereItLasts(t, func(p *place) {
		before := openIn(p, Options[[]int]{})
		for _, key := range []string{"waits", "cancelled", "displaced"} {
			p.ok(before.Set(p.ctx, key, []int{1}, sec))
		}
		p.ok(before.Close(p.ctx))

		var fired lines
		c := openIn(p, Options[order]{OnTimeout: expiring[order](&fired)})
		_, found, err := c.Get(p.ctx, "waits")
		require.ErrorIs(p, err, ErrUnreadable)
		assert.True(p, found)
		_, err = c.Update(p.ctx, "waits", sec, func(order, bool) (order, cacher.Action) { panic("called") })
		require.ErrorIs(p, err, ErrUnreadable)
		p.pass(5 * sec)
		assert.Contains(p, p.log.text(), "key=waits")
		assert.Equal(p, 3, stats(p, c).Failing)

		_, cancelled, err := c.Cancel(p.ctx, "cancelled")
		require.ErrorIs(p, err, ErrUnreadable)
		assert.True(p, cancelled)
		p.ok(c.Set(p.ctx, "displaced", order{ID: "new"}, time.Hour))
		p.ok(c.Close(p.ctx))
		c = openIn(p, Options[order]{}) // which has never seen that timeout fail
		assert.Equal(p, "{new 0}", shown(c.Cancel(p.ctx, "displaced")))
		assert.Equal(p, 1, stats(p, c).Failing)
		p.ok(c.Close(p.ctx))
		assert.Empty(p, fired.text())

		openIn(p, Options[json.RawMessage]{OnTimeout: func(_ context.Context, t Timeout[json.RawMessage]) (Verdict, error) {
			fired.add(t.Key + "=" + string(t.Value))
			return t.Expire(), nil
		}})
		p.pass(30 * sec)
		assert.Equal(p, "waits=[1]", fired.text())
	})
}

func TestRule9CancelSparesAnUnreadableTimeoutOnceAProgramCanReadIt(t *testing.T) {
	whereItLasts(t, func(p *place) {
		c := openIn(p, Options[string]{})
		p.ok(errors.Join(c.Set(p.ctx, "k", "new format", sec), c.Close(p.ctx)))
		old := openIn(p, Options[int]{OnTimeout: expiring[int](new(lines))})
		p.pass(sec)
		p.ok(errors.Join(old.Set(p.ctx, "k", 1, time.Hour), old.Close(p.ctx)))

		var cancels lines
		c = openIn(p, Options[string]{OnTimeout: func(ctx context.Context, t Timeout[string]) (Verdict, error) {
			_, cancelled, _ := c.Cancel(ctx, "k")
			cancels.add(fmt.Sprint(cancelled))
			return t.Expire(), errors.New("try again")
		}})
		p.pass(sec)
		assert.Equal(p, "true", cancels.text(), "that of the later item")
		assert.Equal(p, "none", shown(c.Cancel(p.ctx, "k")))
		assert.Equal(p, 1, stats(p, c).Failing)
	})
}

func TestRule9TheLogQuotesNoUnreadableValue(t *testing.T) {
	type payment struct {
		At   time.Time
		Card int32
	}
	p := newPlace(t, "directory")
	c := openIn(p, Options[[]byte]{})
	p.ok(errors.Join(c.Set(p.ctx, "a", []byte(`{"At":"secret"}`), sec), c.Set(p.ctx, "b", []byte(`{"Card":4111111111111111}`), sec), c.Close(p.ctx)))
	openIn(p, Options[payment]{OnTimeout: expiring[payment](new(lines))})
	p.pass(sec)
	log := p.log.text()
	assert.NotRegexp(t, "secret|41111111", log)
	assert.Contains(t, log, "it does not fit durable.payment")
	assert.Contains(t, log, "its field Card does not fit int32")
}

func TestRule9AnInnerStructMayLoseItsOnlyStoredField(t *testing.T) {
	type basket struct {
		ID     string
		Coupon struct {
			Code string `json:",omitempty"`
		}
	}
	p := newPlace(t, "directory")
	c := openIn(p, Options[[]byte]{})
	p.ok(errors.Join(c.Set(p.ctx, "k", []byte(`{"ID":"7","Coupon":{"Gone":false}}`), sec), c.Close(p.ctx)))
	assert.Equal(t, "{7 {}}", shown(openIn(p, Options[basket]{}).Get(p.ctx, "k")))
}

func TestAVerdictOfAnotherTypeIsAFailure(t *testing.T) {
	p := newPlace(t, "memory")
	c := openIn(p, Options[int]{OnTimeout: func(context.Context, Timeout[int]) (Verdict, error) {
		return Timeout[error]{}.Refresh(errors.ErrUnsupported, sec), nil
	}})
	p.ok(c.Set(p.ctx, "k", 1, -1))
	p.pass(0)
	assert.Contains(t, p.log.text(), "from the Timeout of another cache")
}

func TestRule9AStoredFieldThatTheTypeLacksIsLoggedOnceAMinute(t *testing.T) {
	type line struct{ Cents int }
	type newer struct {
		ID, Coupon string
		Lines      []struct{ Cents, Tax int }
	}
	type older struct {
		ID    string
		Lines []line
	}
	whereItLasts(t, func(p *place) {
		writer := openIn(p, Options[newer]{})
		p.ok(writer.Set(p.ctx, "k", newer{"a", "secret", []struct{ Cents, Tax int }{{1, 2}}}, time.Hour))
		p.ok(writer.Close(p.ctx))
		c := openIn(p, Options[older]{})
		for range 2 {
			for range 20 {
				assert.Equal(p, "{a [{1}]}", shown(c.Get(p.ctx, "k")))
			}
			log := p.log.text()
			assert.Equal(p, []int{1, 1, 0}, []int{strings.Count(log, "field=older.Coupon"), strings.Count(log, "field=line.Tax"), strings.Count(log, "secret")})
			assert.Contains(p, log, "renamed")
			p.pass(time.Minute)
		}
	})
}

func roundTrip[V any](t *testing.T, value V) (V, error) {
	p := newPlace(t, "memory")
	c := openIn(p, Options[V]{})
	if err := c.Set(p.ctx, "k", value, sec); err != nil {
		return value, err
	}
	back, _, err := c.Get(p.ctx, "k")
	p.ok(err)
	return back, nil
}

func TestRule9RawJSONKeepsItsSymbolsAndWhatCouldNotBeReadIsRefused(t *testing.T) {
	type request struct{ Body json.RawMessage }
	raw := request{json.RawMessage("{\"next\":\"/pay?a=1&b=<2>\u2028\"}")}
	back, err := roundTrip(t, raw)
	require.NoError(t, err)
	assert.Equal(t, string(raw.Body), string(back.Body))

	type node struct{ Next *node }
	var list *node
	for range 10_001 {
		list = &node{list}
	}
	_, err = roundTrip(t, list)
	require.ErrorContains(t, err, "depth")
	_, err = roundTrip(t, make([]node, 20_000))
	require.NoError(t, err, "it is wide, not deep")

	_, err = roundTrip(t, order{ID: "a\xffb"})
	require.ErrorContains(t, err, "not UTF-8")
	_, err = roundTrip(t, map[string]int{"\xfe": 1, "\xff": 2})
	require.Error(t, err)
	_, err = roundTrip(t, order{ID: "\ufffd"})
	require.NoError(t, err)
}

func TestRule9WhatJSONChanges(t *testing.T) {
	type value struct {
		At    time.Time
		Empty []int `json:",omitempty"`
		Raw   json.RawMessage
	}
	at := time.Date(2030, 1, 1, 0, 0, 0, 0, time.FixedZone("Named", 5*3600+60))
	back, err := roundTrip(t, value{at, []int{}, json.RawMessage(`{ "a": 1 }`)})
	require.NoError(t, err)
	assert.Equal(t, value{back.At, nil, json.RawMessage(`{"a":1}`)}, back)
	assert.Equal(t, "2030-01-01 00:00:00 +0501 +0501", back.At.String())
	if number, err := roundTrip(t, json.Number("")); err == nil { // some versions of Go refuse it
		assert.Equal(t, json.Number("0"), number)
	}
}
