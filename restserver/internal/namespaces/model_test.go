package namespaces_test

import (
	"cmp"
	"encoding/json"
	"errors"
	"io"
	"math/rand/v2"
	"net/http"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/internal/events"
	"github.com/cacherkit/cacherkit/internal/store"
	"github.com/cacherkit/cacherkit/restserver/internal/namespaces"
)

// history is what became of one value that a write was acknowledged for.
type history struct {
	version uint64
	// ended is set once a client has written or deleted the key since. taken is set
	// if that found the value live, so that nobody is owed a report.
	ended, taken bool
	lives        map[time.Time]*life // by deadline, as each renewal gives another
}

// life is a stretch that ended in an event.
type life struct {
	id                 string // of its delivery
	streamed, answered bool
	wanted, final      bool // the receiver renews it; was told that it could not
}

// model is the receiver, the subscriber and the judge. Values are told apart by their data.
type model struct {
	t *testing.T

	mu      sync.Mutex // guards the fields below
	rnd     *rand.Rand
	flaky   bool
	values  map[string]*history
	current map[string]*history // by key
}

// lifeOf needs mu.
func (m *model) lifeOf(data string, deadline time.Time) *life {
	lives, at := m.values[data].lives, deadline.UTC()
	if lives[at] == nil {
		lives[at] = &life{wanted: len(lives) < 3 && m.rnd.IntN(2) == 0}
	}
	return lives[at]
}

// ServeHTTP fails in several ways while it is flaky, and otherwise repeats its answer to an ID.
func (m *model) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	var e struct {
		Type, Value string
		Deadline    time.Time
		Final       bool
	}
	if !assert.NoError(m.t, json.NewDecoder(r.Body).Decode(&e)) {
		return
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	l, id := m.lifeOf(e.Value, e.Deadline), r.Header.Get("Webhook-Id")
	assert.Equal(m.t, cmp.Or(l.id, id), id, "value %s is sent under a new ID", e.Value)
	assert.False(m.t, e.Final && e.Type == events.Timeout && !m.values[e.Value].ended, "the verdict on value %s is ignored, with no write to its key", e.Value)
	l.id, l.final = id, e.Final
	if m.flaky && m.rnd.IntN(3) == 0 {
		w.WriteHeader([]int{500, 503, 410}[m.rnd.IntN(3)])
		return
	}
	l.answered = true
	if l.wanted {
		_, _ = io.WriteString(w, `{"ttl": 2}`)
	}
}

func (m *model) hear(r *events.Reader) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for e, gap, _ := r.Next(); e != nil || gap; e, gap, _ = r.Next() {
		require.False(m.t, gap)
		if e.Type != events.HookFailed {
			l := m.lifeOf(string(e.Data), e.Deadline)
			assert.False(m.t, l.streamed, "value %s is streamed twice", e.Data)
			l.streamed = true
		}
	}
}

// do holds mu throughout, so that the receiver sees a write's effects and its record together.
func (m *model) do(ns *namespaces.Namespace, op store.Op) {
	m.mu.Lock()
	defer m.mu.Unlock()
	r, err := ns.One(m.t.Context(), op)
	if errors.Is(err, store.ErrFull) || errors.Is(err, store.ErrBacklog) {
		return
	}
	require.NoError(m.t, err)
	old := m.current[op.Key]
	if r.Found {
		require.True(m.t, old != nil && !old.ended, "key %s is back from the dead", op.Key)
	}
	if r.Found && op.Kind != store.Put {
		require.Equal(m.t, old.version, r.Item.Version)
	}
	if old != nil && !old.ended && (op.Kind == store.Put || op.Kind == store.Delete) {
		old.ended, old.taken = true, r.Found
	}
	if op.Kind == store.Put {
		require.True(m.t, old == nil || r.Item.Version > old.version)
		m.current[op.Key] = &history{version: r.Item.Version, lives: map[time.Time]*life{}}
		m.values[string(op.Value.Data)] = m.current[op.Key]
	}
}

// judge is for when no delivery is pending or failed.
func (m *model) judge(live map[string]bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	renewed := 0
	for data, h := range m.values {
		owed := 1 // lives: the first, and one more for each renewal that nothing beat
		for _, l := range h.lives {
			assert.True(m.t, l.streamed && l.answered, "value %s: %+v", data, *l)
			if l.wanted && !l.final {
				owed++
			}
		}
		lives := len(h.lives)
		if live[data] || h.taken {
			lives++
		}
		renewed += owed - 1
		assert.False(m.t, live[data] && h.ended, "value %s is back from the dead", data)
		assert.Positive(m.t, lives, "value %s is not live, was not removed, and was not reported", data)
		assert.True(m.t, lives == owed || h.ended && lives == owed-1, "value %s had %d lives, and was owed %d", data, lives, owed)
	}
	assert.Greater(m.t, renewed, 10)
}
