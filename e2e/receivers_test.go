package e2e

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/internal/testproc"
)

// withEachReceiver runs a test against each program in examples/receivers, which is given this secret.
func withEachReceiver(t *testing.T, secret string, test func(t *testing.T, receiver *testproc.Server)) {
	for _, r := range []struct{ command, variable, file string }{{"node", "REQUIRE_NODE", "receiver.mjs"}, {"python3", "REQUIRE_PYTHON", "receiver.py"}} {
		t.Run(r.command, func(t *testing.T) {
			testproc.Need(t, r.command, r.variable)
			path, err := filepath.Abs("../examples/receivers/" + r.file)
			require.NoError(t, err)
			cmd := exec.Command(r.command, path, "0")
			cmd.Env = append(os.Environ(), "CACHER_WEBHOOK_SECRET="+secret)
			p := testproc.Start(t, cmd)
			p.Await(t, " calls", 1)
			t.Cleanup(web.CloseIdleConnections)
			test(t, &testproc.Server{Process: p, URL: regexp.MustCompile(`http://\S+`).FindString(p.Output())})
		})
	}
}

func busyWorker() string {
	return fmt.Sprintf(`{"busyUntil": %d, "job": "café"}`, time.Now().Add(time.Hour).Unix())
}

func TestAReceiverHearsOfASilentWorkerAndRenewsABusyOne(t *testing.T) {
	for _, args := range [][]string{{"--webhook-secret", secret}, {"--webhook-secret", strings.TrimRight(secret, "=")}, nil} {
		shared := ""
		if args != nil {
			shared = args[1]
		}
		withEachReceiver(t, shared, func(t *testing.T, receiver *testproc.Server) {
			s := serve(t, append(args, "--webhook", receiver.URL)...)
			for key, value := range map[string]string{"silent": `{"job": 1}`, "text": "alive", "binary": "\xff", "busy": busyWorker()} {
				want(t, 200, "PUT", s.URL+"/object/"+key, value)
				want(t, 200, "PATCH", s.URL+"/object/"+key+"?ttl=10ms", "")
			}
			receiver.Await(t, "went silent", 3)
			receiver.Await(t, "busy is busy", 1)
			testproc.Eventually(t, func() bool { return s.Metric(t, "cacher_hook_pending") == 0 })
			want(t, 404, "GET", s.URL+"/object/silent", "")
			busy, err := connect(t, s).Get(t.Context(), "busy")
			require.NoError(t, err)
			assert.Equal(t, time.Hour, busy.TTL.Round(time.Hour))
			assert.NotContains(t, s.Output(), "WARN")
		})
	}
}

func TestAReceiverDoesNotReportAWorkerThatIsBack(t *testing.T) {
	withEachReceiver(t, "", func(t *testing.T, receiver *testproc.Server) {
		dir := t.TempDir()
		s := serve(t, "--data-dir", dir, "--webhook", answeringWith(t, 503, ""))
		want(t, 200, "PUT", s.URL+"/object/worker?ttl=10ms", "")
		awaitListed(t, s, "pending", "503")
		want(t, 200, "PUT", s.URL+"/object/worker", "")
		s.Stop(t)

		serve(t, "--data-dir", dir, "--webhook", receiver.URL)
		receiver.Await(t, "worker was late, but is back", 1)
		assert.NotContains(t, receiver.Output(), "went silent")
	})
}

func TestAReceiverRefusesAnotherSecretOrNoneAndTheLogSaysWhy(t *testing.T) {
	withEachReceiver(t, secret, func(t *testing.T, receiver *testproc.Server) {
		for _, args := range [][]string{{"--webhook-secret", "whsec_b3RoZXI="}, nil} {
			s := serve(t, append(args, "--webhook", receiver.URL)...)
			want(t, 200, "PUT", s.URL+"/object/a?ttl=10ms", "")
			s.Await(t, "the receiver answered 401: the signature is missing, wrong or old", 1)
		}
		assert.NotContains(t, receiver.Output(), "went silent")
	})
}

func TestAReceiverRepeatsItsAnswerAndRefusesAnOldOrChangedCall(t *testing.T) {
	signer, err := standardwebhooks.NewWebhook(secret)
	require.NoError(t, err)
	withEachReceiver(t, secret, func(t *testing.T, receiver *testproc.Server) {
		body := `{"key": "a", "value": ` + busyWorker() + `}`
		post := func(status int, at time.Time, sent string) string {
			signature, err := signer.Sign("msg_1", at, []byte(body))
			require.NoError(t, err)
			return want(t, status, "POST", receiver.URL, sent,
				"webhook-id", "msg_1", "webhook-timestamp", strconv.FormatInt(at.Unix(), 10), "webhook-signature", "v1,b2xk "+signature)
		}
		first := post(200, time.Now(), body)
		assert.Contains(t, first, `"keep"`)
		assert.Equal(t, first, post(200, time.Now(), body))
		post(401, time.Now().Add(-time.Hour), body)
		post(401, time.Now(), body+" ")
		want(t, 401, "POST", receiver.URL, body)
		receiver.Await(t, "is busy", 1)
		assert.Equal(t, 1, strings.Count(receiver.Output(), "is busy"))
	})
}
