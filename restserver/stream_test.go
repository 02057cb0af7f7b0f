package restserver_test

import (
	"bufio"
	"io"
	"net/http"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/internal/testproc"
	"github.com/cacherkit/cacherkit/policies"
	"github.com/cacherkit/cacherkit/restserver"
)

type stream struct {
	t     *testing.T
	lines *bufio.Reader
	id    string
	close func() error
}

// subscribe returns once the server has sent the stream's position.
func subscribe(t *testing.T, url, lastID string) *stream {
	req, err := http.NewRequestWithContext(t.Context(), http.MethodGet, url, nil)
	require.NoError(t, err)
	req.Header.Set("Last-Event-ID", lastID)
	resp, err := (&http.Client{Timeout: testproc.Patience}).Do(req)
	require.NoError(t, err)
	t.Cleanup(func() { _ = resp.Body.Close() })
	require.Equal(t, "text/event-stream", resp.Header.Get("Content-Type"))
	s := &stream{t: t, lines: bufio.NewReader(resp.Body), close: resp.Body.Close}
	require.Equal(t, ": keep-alive", s.next())
	return s
}

// next returns the next block without its id line.
func (s *stream) next() string {
	var block []string
	for {
		line, err := s.lines.ReadString('\n')
		require.NoError(s.t, err)
		if line = strings.TrimSuffix(line, "\n"); line == "" {
			return strings.Join(block, "\n")
		} else if id, ok := strings.CutPrefix(line, "id: "); ok {
			s.id = id
		} else {
			block = append(block, line)
		}
	}
}

func TestEventsCarryTheValueAndNothingBreaksTheFraming(t *testing.T) {
	r := newRig(t, options{Default: namespace{Slots: 3, Strategy: policies.OldestFirst}})
	s := subscribe(t, r.listen()+"/events", "")
	r.want(200, "PUT /object/first", "\xff\n\n")
	r.want(200, "PUT /object/a%0A%0Aevent:%20x?ttl=1", "\r\ndata: \x00", "Content-Type", "text/plain")
	r.want(200, "PUT /object/%FF?ttl=1", "{\r\n\n\"n\": 12345678901234567890}")
	r.want(200, "PUT /object/last", "")
	r.clock.Advance(sec)
	for _, want := range []string{
		"event: kickout\ndata: " + `{"type":"kickout","namespace":"default","key":"first","valueBase64":"/woK","contentType":"application/octet-stream","deadline":null}`,
		"event: timeout\ndata: " + `{"type":"timeout","namespace":"default","key":"a\n\nevent: x","value":"\r\ndata: \u0000","contentType":"text/plain","deadline":"2030-01-01T00:00:01Z"}`,
		"event: timeout\ndata: " + `{"type":"timeout","namespace":"default","keyBase64":"/w==","value":{"n":12345678901234567890},"contentType":"application/json","deadline":"2030-01-01T00:00:01Z"}`,
	} {
		got := s.next()
		assert.Equal(t, want, got)
		checkEventSchema(t, got[strings.Index(got, "{"):])
	}
}

func TestFiltersAndKeepAlivesThatMoveThePosition(t *testing.T) {
	r := newRig(t, options{Namespaces: users})
	url := r.listen() + "/ns/users/events"
	timeouts, none := subscribe(t, url+"?type=timeout,hook_failed&prefix=b", ""), subscribe(t, url+"?prefix=z", "")
	start := none.id
	for _, key := range []string{"b1", "a2", "b3"} {
		r.want(200, "PUT /ns/users/object/"+key+"?ttl=1", "")
	}
	r.clock.Advance(sec)
	assert.Contains(t, timeouts.next(), `"key":"b3"`)
	for none.id != timeouts.id {
		r.clock.Advance(15 * sec)
		assert.Equal(t, ": keep-alive", none.next())
	}
	assert.NotEqual(t, start, none.id)
	assert.Contains(t, r.want(400, "GET /events?type=expired", "").body, "want timeout, kickout")
}

func TestResumeReplaysWhatWasMissedOrTellsOfAGap(t *testing.T) {
	r := newRig(t, options{Limits: restserver.Limits{Events: 2}})
	url := r.listen() + "/events"
	start := subscribe(t, url, "").id
	r.want(200, "PUT /object/a?ttl=1", "")
	r.want(200, "PUT /object/b?ttl=2", "")
	r.want(200, "PUT /object/c?ttl=3", "")
	r.clock.Advance(sec)
	assert.Contains(t, subscribe(t, url, start).next(), `"key":"a"`)

	r.clock.Advance(2 * sec)
	late := subscribe(t, url, start)
	assert.Equal(t, "event: gap\ndata: "+`{"type":"gap","namespace":"default"}`, late.next())
	assert.Contains(t, late.next(), `"key":"b"`)
	assert.Contains(t, r.logged(), "missed events")
	assert.Regexp(t, `^[1-3]$`, r.metric("cacher_event_gaps_total"), "the earlier subscribers may have missed some too")

	restarted := newRig(t, options{})
	assert.Contains(t, subscribe(t, restarted.listen()+"/events", start).next(), "event: gap")
}

func TestSubscribersAreBoundedAndEndWithTheStreams(t *testing.T) {
	r := newRig(t, options{Limits: restserver.Limits{Subscribers: 1}})
	url := r.listen() + "/events"
	first := subscribe(t, url, "")
	assert.Equal(t, "1", r.want(503, "GET /events", "").header.Get("Retry-After"))
	require.NoError(t, first.close())
	testproc.Eventually(t, func() bool { return r.OpenStreams() == 0 })

	second := subscribe(t, url, "")
	r.EndStreams()
	_, err := io.ReadAll(second.lines)
	require.NoError(t, err, "a clean end")
	r.want(503, "GET /events", "")
}

func TestSubscriberThatNeverReadsDelaysNobodyAndIsCutOff(t *testing.T) {
	r := newRig(t, options{Interval: time.Millisecond, Limits: restserver.Limits{KeepAlive: sec, EventBytes: 4 << 20}})
	url := r.listen() + "/events"
	subscribe(t, url, "")
	healthy := subscribe(t, url+"?prefix=small", "")
	big := strings.Repeat("x", 1<<20)
	for i := range 24 { // more than the sockets can buffer
		r.want(200, "PUT /object/big?ttl=1ms", big, "Content-Type", "text/plain")
		r.want(200, "PUT /object/small"+strconv.Itoa(i)+"?ttl=1ms", "")
		r.clock.Advance(time.Millisecond)
		require.Contains(t, healthy.next(), "small"+strconv.Itoa(i))
	}
	r.awaitMetric("cacher_subscribers_dropped_total", "1")
	assert.Contains(t, r.logged(), "does not read")
}

func TestANewEventSourceResumesFromTheQueryAndAReconnectFromTheHeader(t *testing.T) {
	r := newRig(t, options{})
	url := r.listen() + "/events"
	url += "?last_event_id=" + subscribe(t, url, "").id
	r.want(200, "PUT /object/a?ttl=1", "")
	r.want(200, "PUT /object/b?ttl=2", "")
	r.clock.Advance(2 * sec)
	s := subscribe(t, url, "")
	assert.Contains(t, s.next(), `"key":"a"`)
	assert.Contains(t, subscribe(t, url, s.id).next(), `"key":"b"`)
}

func TestAnEventSourceIsToldToComeBackWhereOthersGetTheStatus(t *testing.T) {
	stopping := newRig(t, options{Namespaces: users})
	stopping.EndStreams()
	for cause, r := range map[string]*rig{
		"shutting down":             stopping,
		"Node users is unreachable": controllerOf(t, "http://"+testproc.FreeAddr(t), ""),
		"it answered 503":           controllerOf(t, answering(t, 503)["billing"].URL, ""),
	} {
		got := r.want(200, "GET /ns/users/events", "", "Accept", "text/event-stream")
		assert.Equal(t, "text/event-stream", got.header.Get("Content-Type"))
		assert.Regexp(t, "^: .*"+cause+".*\nretry: 1000\n\n$", got.body)
		assert.GreaterOrEqual(t, serve(r, "GET /ns/users/events", "").status, 502)
	}
	stopping.want(404, "GET /ns/nobody/events", "", "Accept", "text/event-stream")
}

func TestAStreamCanStartWithRecentEventsAndSayWhenEachHappened(t *testing.T) {
	r := newRig(t, options{Default: namespace{Slots: 1, Strategy: policies.OldestFirst}})
	url := r.listen() + "/events?with_time=true&recent=2"
	for _, key := range []string{"a", "b", "c"} {
		r.want(200, "PUT /object/"+key+"?ttl=2", "1")
		r.clock.Advance(sec)
	}
	r.clock.Advance(9 * sec)
	s := subscribe(t, url, "")
	got := s.next()
	assert.Regexp(t, `"kickout".*"key":"b".*"deadline":"2030-01-01T00:00:03Z","time":"2030-01-01T00:00:02Z"}$`, got)
	checkEventSchema(t, got[strings.Index(got, "{"):])
	assert.Contains(t, subscribe(t, url, s.id).next(), `"key":"c"`, "a position wins")
	assert.Regexp(t, `"timeout".*"key":"c".*"time":"2030-01-01T00:00:04Z"}$`, s.next())
	assert.Regexp(t, `^[01]?$`, r.metric(`cacher_hook_lateness_seconds_count{namespace="default",via="stream"}`), "only the one that resumed counts")
	for _, bad := range []string{"recent=-1", "recent=1001", "recent=some", "with_time=now"} {
		assert.Contains(t, r.want(400, "GET /events?"+bad, "").body, bad[:strings.Index(bad, "=")]+" must be")
	}
}

func TestAnEventFromTheJournalHasNoTime(t *testing.T) {
	opts := options{DataDir: t.TempDir()}
	r := newRig(t, opts)
	r.want(200, "PUT /object/a?ttl=1", "1")
	r.clock.Advance(sec)
	assert.Regexp(t, `"key":"a".*"time":null}$`, subscribe(t, r.restart(opts).listen()+"/events?with_time&recent=9", "").next())
}
