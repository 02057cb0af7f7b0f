package cacher_test

import (
	"bytes"
	"encoding/json"
	"log/slog"
	"math/big"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/cacher"
)

type (
	Model struct {
		ID      int
		Created time.Time
	}
	Audit struct{ Created time.Time }

	level    int    // has only MarshalText
	redacted string // likewise, and reads back without an error
	lowered  string // has only UnmarshalText
	price    struct{ Cents int }
	opaque   struct{ n int }
	sparse   struct{ N int }
)

func (level) MarshalText() ([]byte, error)    { return []byte("high"), nil }
func (redacted) MarshalText() ([]byte, error) { return []byte("***"), nil }
func (opaque) MarshalJSON() ([]byte, error)   { return []byte("{}"), nil }
func (sparse) IsZero() bool                   { return true }

func (l *lowered) UnmarshalText(text []byte) error {
	*l = lowered(bytes.ToLower(text))
	return nil
}

func (p price) MarshalJSON() ([]byte, error) {
	return json.Marshal(map[string]int{"Cents": p.Cents, "Dollars": p.Cents / 100})
}

func TestSnapshotRefusesByNameWhatWouldNotComeBack(t *testing.T) {
	type shadowed struct {
		Model
		ID string
	}
	type twice struct {
		Model
		Audit
	}
	type stamped struct {
		time.Time
		hidden int
	}
	type omitted struct {
		S sparse `json:",omitzero"`
	}
	when := time.Unix(1e9, 0).UTC()
	for want, err := range map[string]error{
		"value.Model.ID":          roundTrip(t, shadowed{Model{ID: 7}, "x"}),
		"value[1].Model.ID":       roundTrip(t, []*shadowed{nil, {Model: Model{ID: 7}}}),
		"value.Audit.Created":     roundTrip(t, twice{Audit: Audit{when}}),
		"value.hidden":            roundTrip(t, stamped{when, 1}),
		"Level of type":           roundTrip(t, struct{ Level level }{1}),
		"cacher_test.level":       roundTrip(t, map[level]int{1: 1}),
		"value.Password":          roundTrip(t, struct{ Password redacted }{"secret"}),
		"cacher_test.lowered":     roundTrip(t, lowered("Name")),
		"value.n":                 roundTrip(t, opaque{1}),
		"value.S.N":               roundTrip(t, omitted{sparse{1}}),
		"*[]int":                  roundTrip(t, new([]int)),
		"map[time.Time]int chang": roundTrip(t, map[time.Time]int{time.Now(): 1}),
		"big.Int":                 roundTrip(t, map[string]big.Int{"a": *big.NewInt(7)}),
	} {
		assert.ErrorContains(t, err, want)
	}

	for _, err := range []error{ // the same types, where nothing is lost
		roundTrip(t, shadowed{Model{Created: when}, "x"}),
		roundTrip(t, twice{Model: Model{ID: 7}}),
		roundTrip(t, stamped{Time: when}),
		roundTrip(t, struct{ Level *level }{}),
		roundTrip(t, lowered("name")),
		roundTrip(t, price{250}),
		roundTrip(t, opaque{}),
		roundTrip(t, &[]int{1}),
		roundTrip(t, map[netip.Addr]*big.Int{netip.IPv6Loopback(): big.NewInt(7)}),
	} {
		assert.NoError(t, err)
	}
}

func saveKey[K comparable](t *testing.T, key K) ([]byte, error) {
	c := open(t, cacher.Options[K, int]{})
	require.NoError(t, c.Set(key, 1, forever))
	var buf bytes.Buffer
	_, err := c.Snapshot().WriteTo(&buf)
	return buf.Bytes(), err
}

func restoresKey[K comparable](t *testing.T, data []byte, key K) bool {
	s, err := cacher.ReadSnapshot[K, int](bytes.NewReader(data))
	require.NoError(t, err)
	c := open(t, cacher.Options[K, int]{})
	require.NoError(t, c.Restore(s))
	return found(c.Get(key))
}

func keyRoundTrip[K comparable](t *testing.T, key K) error {
	data, err := saveKey(t, key)
	assert.True(t, err != nil || restoresKey(t, data, key), "%v was saved, and misses", key)
	return err
}

func TestKeyIsFoundAfterRestoreOrRefused(t *testing.T) {
	type slot struct {
		Room     string
		From, To time.Time
	}
	type partial struct {
		Name  string
		Shard int `json:"-"`
	}
	unix := time.Unix(1e9, 5)
	require.NoError(t, keyRoundTrip(t, unix))
	require.NoError(t, keyRoundTrip(t, unix.UTC()))
	require.NoError(t, keyRoundTrip(t, slot{Room: "a", From: unix}))
	require.NoError(t, keyRoundTrip(t, struct{ time.Time }{unix}))
	require.NoError(t, keyRoundTrip(t, netip.MustParseAddr("::1")))
	require.NoError(t, keyRoundTrip(t, partial{Name: "a"}))

	require.ErrorContains(t, keyRoundTrip(t, time.Now()), "monotonic reading")
	require.ErrorContains(t, keyRoundTrip(t, unix.In(time.FixedZone("IST", 19800))), "this time.Time")
	require.ErrorContains(t, keyRoundTrip(t, partial{"a", 1}), "cacher_test.partial")
	require.ErrorContains(t, keyRoundTrip(t, redacted("a")), "cacher_test.redacted")
}

func readAs[V, Stored any](t *testing.T, stored Stored) error {
	c := open(t, cacher.Options[int, Stored]{})
	require.NoError(t, c.Set(0, stored, forever))
	_, err := cacher.ReadSnapshot[int, V](bytes.NewReader(text(t, c.Snapshot())))
	return err
}

func TestObjectWithNoneOfTheReadingTypesFieldsIsABadSnapshot(t *testing.T) {
	type (
		balance struct{ Balance int }
		cents   struct{ Cents int }
		both    struct{ Balance, Cents int }
		renamed struct {
			N int `json:"balance"`
		}
	)
	for _, err := range []error{
		readAs[cents](t, balance{5}),
		readAs[*cents](t, balance{}),
		readAs[map[string][]cents](t, map[string][]balance{"a": {{5}}}),
		readAs[struct{ Account cents }](t, struct{ Account balance }{}),
	} {
		require.ErrorIs(t, err, cacher.ErrBadSnapshot)
		require.ErrorContains(t, err, `cacher_test.cents has none of the stored fields ["Balance"]`)
	}
	for _, err := range []error{ // types that gained or lost a field
		readAs[both](t, balance{5}),
		readAs[cents](t, both{}),
		readAs[renamed](t, both{}),
		readAs[struct{ cents }](t, both{}),
		readAs[cents](t, struct{}{}),
		readAs[map[string]int](t, both{}),
	} {
		require.NoError(t, err)
	}
}

// tree embeds a marshaler, but has methods of its own, which rebuild what is unexported.
type tree struct {
	time.Time
	Children []*tree
	parent   *tree
	done     chan struct{}
}

type treeText struct {
	At       time.Time
	Children []*tree
}

func (n *tree) MarshalJSON() ([]byte, error) { return json.Marshal(treeText{n.Time, n.Children}) }

func (n *tree) UnmarshalJSON(data []byte) error {
	var text treeText
	err := json.Unmarshal(data, &text)
	n.Time, n.Children = text.At, text.Children
	for _, child := range n.Children {
		child.parent = n
	}
	return err
}

func TestATypesOwnMethodsAreTrustedBesideAnEmbeddedMarshaler(t *testing.T) {
	root := &tree{Time: time.Unix(1e9, 0).UTC(), done: make(chan struct{})}
	root.Children = []*tree{{parent: root}}
	require.NoError(t, readAs[*tree](t, root))
}

func TestATypeMayLoseTheOnlyFieldThatSomeObjectsHave(t *testing.T) {
	type before struct {
		Theme string `json:",omitempty"`
		Beta  bool   `json:",omitempty"`
	}
	type after struct {
		Theme string `json:",omitempty"`
	}
	require.NoError(t, readAs[[]after](t, []before{{Beta: true}, {Theme: "dark"}}))
	require.ErrorIs(t, readAs[[]after](t, []before{{Beta: true}, {}}), cacher.ErrBadSnapshot, "none has any")
}

func TestReadingASnapshotWarnsOnceOfTheFieldsThatItsTypeLacks(t *testing.T) {
	type before struct{ Account, Refund int }
	type after struct{ Account, RefundCents int }
	c := open(t, cacher.Options[int, before]{})
	for i := range 3 {
		require.NoError(t, c.Set(i, before{1, 2}, forever))
	}
	var log bytes.Buffer
	defer slog.SetDefault(slog.Default())
	slog.SetDefault(slog.New(slog.NewTextHandler(&log, nil)))
	_, err := cacher.ReadSnapshot[int, after](bytes.NewReader(text(t, c.Snapshot())))
	require.NoError(t, err)
	assert.Equal(t, 1, strings.Count(log.String(), "fields=[after.Refund]"), log.String())
}
