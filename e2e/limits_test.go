//go:build long && linux

package e2e

import (
	"bufio"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/internal/testproc"
)

const mib = 1 << 20

// capped runs cacherd with a cap on its data segment, in MiB. Go dies at the cap.
func capped(t *testing.T, limit int, args ...string) *testproc.Server {
	return limited(t, fmt.Sprint("-d ", limit*1024), args...)
}

func nested(depth int) string {
	return `{"k":` + strings.Repeat("[", depth-1) + strings.Repeat("]", depth-1) + "}"
}

// dimensions are the limits of one request, as functions of a size.
var dimensions = []struct {
	name, flag    string
	limit, status int
	request       func(url string, size int) (int, string)
}{
	{"key", "--max-key-bytes", 1024, 414, func(url string, n int) (int, string) { return call("PUT", url+"/object/"+strings.Repeat("k", n), "") }},
	{"body", "--max-body-bytes", 8 * mib, 413, func(url string, n int) (int, string) {
		return call("PUT", url+"/object/k", strings.Repeat("x", n), "Expect", "100-continue")
	}},
	{"keys per command", "--max-command-keys", 10_000, 400, func(url string, n int) (int, string) { return call("POST", url+"/set", pairs("k", n, "v")) }},
	{"JSON nesting", "--max-json-depth", 1000, 400, func(url string, n int) (int, string) { return call("POST", url+"/set", nested(n)) }},
}

func TestLimitsOfOneRequest(t *testing.T) {
	web.Transport.(*http.Transport).ExpectContinueTimeout = testproc.Patience
	for _, d := range dimensions {
		timed := func(s *testproc.Server, size, status int) string {
			start := time.Now()
			got, body := d.request(s.URL, size)
			took := time.Since(start)
			require.Equal(t, status, got, "%s %d: %.200s", d.name, size, body)
			if status != 200 {
				assert.Contains(t, body, fmt.Sprint(d.limit))
			}
			return fmt.Sprintf("%d in %v, %.0f MiB", status, took.Round(100*time.Microsecond), s.PeakRSS(t)/mib)
		}
		usual, raised := capped(t, 512, "--slots", "0"), capped(t, 1024, "--slots", "0", d.flag, fmt.Sprint(10*d.limit))
		t.Logf("%s: at the limit %s; past it %s; ten times past %s; ten times with the limit raised %s", d.name,
			timed(usual, d.limit, 200), timed(usual, d.limit+1, d.status), timed(usual, 10*d.limit, d.status), timed(raised, 10*d.limit, 200))
	}
}

func TestLimitOnABodyWithoutALength(t *testing.T) {
	s := capped(t, 512)
	conn, answer := dial(t, s, "PUT /object/k HTTP/1.1\r\nHost: x\r\nTransfer-Encoding: chunked\r\n\r\n")
	sent := make(chan int)
	go func() {
		chunk, n := fmt.Appendf(nil, "%x\r\n%s\r\n", mib, strings.Repeat("x", mib)), 0
		for ; n < 1024; n++ {
			if _, err := conn.Write(chunk); err != nil {
				break
			}
		}
		sent <- n
	}()
	assert.Equal(t, 413, status(t, answer))
	n := <-sent
	assert.Less(t, n, 100)
	t.Logf("a chunked GiB was cut off after %d MiB; %.0f MiB", n, s.PeakRSS(t)/mib)
}

func TestLimitOnBytesHeld(t *testing.T) {
	value := strings.Repeat("x", mib)
	for _, limit := range []int{102, 1024} {
		for policy, refusal := range map[string]int{"REJECT": 507, "LRU": 200} {
			s := capped(t, 5*limit/2+400, "--max-bytes", fmt.Sprint(limit, "MiB"), "--policy", policy)
			start := time.Now()
			for i := range 3 * limit {
				want(t, map[bool]int{true: 200, false: refusal}[i < limit-1], "PUT", fmt.Sprint(s.URL, "/object/", i), value, "Content-Type", "text/plain")
			}
			assert.LessOrEqual(t, s.Metric(t, "cacher_bytes"), float64(limit*mib))
			t.Logf("three times %d MiB under %s: %v, %.0f MiB", limit, policy, time.Since(start).Round(time.Millisecond), s.PeakRSS(t)/mib)
			s.Kill()
		}
	}
}

func TestLimitOnSubscribers(t *testing.T) {
	for _, limit := range []int{1000, 10_000} {
		t.Run(fmt.Sprint(limit), func(t *testing.T) {
			s := capped(t, 1024, "--max-subscribers", fmt.Sprint(limit))
			var streams []*bufio.Reader
			for range limit {
				_, r := dial(t, s, "GET /events HTTP/1.1\r\nHost: x\r\n\r\n")
				line, err := r.ReadString('\n')
				require.NoError(t, err)
				require.Contains(t, line, "200")
				streams = append(streams, r)
			}
			assert.Contains(t, want(t, 503, "GET", s.URL+"/events", ""), fmt.Sprint(limit))
			start := time.Now()
			want(t, 200, "PUT", s.URL+"/object/k?ttl=1ms", "v")
			for _, r := range streams {
				for line := ""; !strings.HasPrefix(line, "data:"); {
					var err error
					line, err = r.ReadString('\n')
					require.NoError(t, err)
				}
			}
			t.Logf("an event reached %d subscribers in %v; %.0f MiB", limit, time.Since(start).Round(time.Millisecond), s.PeakRSS(t)/mib)
			s.Stop(t)
		})
	}
}

func TestLimitsOnSlowAndHalfClosedClients(t *testing.T) {
	s := capped(t, 512, "--header-timeout", "2s", "--read-timeout", "3s", "--write-timeout", "4s", "--idle-timeout", "2s")
	want(t, 200, "PUT", s.URL+"/object/big", strings.Repeat("x", 8*mib))
	idle := s.Metric(t, "go_goroutines")

	var wg sync.WaitGroup
	for range 200 {
		for request, ends := range map[string]string{
			"GET /ping HTTP/1.1\r\nHost":                                            "",     // half of the headers
			"GET /ping HTTP/1.1\r\nHost: x\r\n\r\n":                                 "PONG", // then idle
			"PUT /object/k HTTP/1.1\r\nHost: x\r\nContent-Length: 8000000\r\n\r\nx": "too slowly",
		} {
			_, r := dial(t, s, "%s", request)
			wg.Go(func() {
				rest, err := io.ReadAll(r) // until the server hangs up
				assert.NoError(t, err)
				assert.Contains(t, string(rest), ends)
			})
		}
		dial(t, s, "GET /object/big HTTP/1.1\r\nHost: x\r\n\r\n") // and never reads
	}
	want(t, 200, "GET", s.URL+"/ping", "")
	wg.Wait()
	testproc.Eventually(t, func() bool { return s.Metric(t, "go_goroutines") <= idle+2 })
	t.Logf("800 slow clients were all cut off; %.0f MiB", s.PeakRSS(t)/mib)

	for body, code := range map[string]int{"ha": 400, "half": 200} {
		conn, r := dial(t, s, "PUT /object/%s HTTP/1.1\r\nHost: x\r\nContent-Length: 4\r\n\r\n%[1]s", body)
		require.NoError(t, conn.CloseWrite())
		assert.Equal(t, code, status(t, r))
	}
	want(t, 404, "GET", s.URL+"/object/ha", "")
	want(t, 431, "GET", s.URL+"/ping", "", "Padding", strings.Repeat("x", mib+8192))
}

// Each of these is within the limits, but together they would be 1.6 GiB.
func TestLimitOnBodiesInFlight(t *testing.T) {
	s := capped(t, 1024, "--read-timeout", "5s")
	almost := strings.Repeat("x", 8*mib-1)
	var wg sync.WaitGroup
	for range 200 {
		conn, r := dial(t, s, "PUT /object/k HTTP/1.1\r\nHost: x\r\nContent-Length: %d\r\n\r\n", 8*mib)
		wg.Go(func() { _, _ = io.WriteString(conn, almost) })
		wg.Go(func() { _, _ = io.Copy(io.Discard, r) })
	}
	want(t, 200, "PUT", s.URL+"/object/small", "x")
	wg.Wait()
	want(t, 200, "PUT", s.URL+"/object/k", almost)
	t.Logf("200 stalled uploads of 8 MiB; %.0f MiB", s.PeakRSS(t)/mib)
}

func TestLimitsOfAccess(t *testing.T) {
	s := capped(t, 512, "--token", "t", "--max-key-bytes", "8")
	want(t, 401, "GET", s.URL+"/ping", "")
	want(t, 200, "GET", s.URL+"/healthz", "")
	want(t, 403, "GET", s.URL+"/set?a", "", "Authorization", "Bearer t", "Sec-Fetch-Site", "cross-site")
	assert.Contains(t, want(t, 200, "GET", s.URL+"/set?much-too-long", "", "Authorization", "Bearer t"), "the limit is 8")
	s.Stop(t)
}
