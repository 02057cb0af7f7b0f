package settings

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/restserver"
	"github.com/cacherkit/cacherkit/restserver/internal/webhook"
)

const (
	hookURL     = "http://127.0.0.1:9000/due"
	withWebhook = "--webhook " + hookURL + " "
	hookSecret  = "whsec_dGVzdA=="
)

func TestOneURLMakesTheDefaultNamespacesWebhook(t *testing.T) {
	signed := restserver.Webhook{URL: hookURL, Secret: hookSecret}
	for _, c := range []struct {
		sources
		want restserver.Webhook
	}{
		{sources{args: withWebhook}, restserver.Webhook{URL: hookURL, Unsigned: true}},
		{sources{args: withWebhook + "--webhook-secret " + hookSecret + " --on-timeout webhook --on-kickout webhook"}, signed},
		{sources{env: map[string]string{"CACHER_WEBHOOK": hookURL, "CACHER_WEBHOOK_SECRET_FILE": fileOf(t, hookSecret+"\r\n")}}, signed},
		{sources{dotenv: "CACHER_WEBHOOK=${URL:-" + hookURL + "}\nCACHER_WEBHOOK_SECRET=" + hookSecret}, signed},
		{sources{config: fmt.Sprintf(`{"webhook": %q, "webhookSecret": %q, "nodes": [{"name": "n", "onTimeout": "webhook"}]}`, hookURL, hookSecret)}, signed},
	} {
		plan := c.must(t)
		assert.Equal(t, map[string]restserver.Webhook{"webhook": c.want}, plan.Options.Hooks)
		assert.Equal(t, "webhook", plan.Options.Default.OnTimeout)
		assert.NoError(t, plan.Options.Validate())
		assert.Empty(t, plan.Warnings)
	}
	assert.Equal(t, []string{"--webhook-secret has no effect without --webhook"}, sources{args: "--webhook-secret " + hookSecret}.must(t).Warnings)
}

func TestTheWebhookLeavesOtherNamespacesAndHooksAlone(t *testing.T) {
	o := sources{
		args:   withWebhook + "--store redis://127.0.0.1:1 --durable orders",
		config: fmt.Sprintf(`{"hooks": {"h": {"url": %q, "secret": %q}}, "nodes": [{"name": "n"}]}`, hookURL, hookSecret),
	}.must(t).Options
	require.NoError(t, o.Validate())
	assert.Equal(t, []string{"webhook", "", ""}, []string{o.Default.OnTimeout, o.Namespaces["orders"].OnTimeout, o.Namespaces["n"].OnTimeout})
	assert.Len(t, o.Hooks, 2)
}

func TestHeadersComeFromEverySourceAndFromFiles(t *testing.T) {
	all := []sources{
		{args: withWebhook + "--webhook-header A:1,2 --webhook-header b:x"},
		{args: withWebhook, dotenv: "CACHER_WEBHOOK_HEADER='A: 1,2\nB: x'"},
		{args: withWebhook, config: `{"webhookHeader": ["A: 1,2", "B: x"]}`},
		{args: withWebhook, config: `{"webhookHeader": {"A": "1,2", "B": "x"}}`},
		{config: fmt.Sprintf(`{"hooks": {"webhook": {"headers": {"A": "1,2"}, "headerFile": %q}}}`, fileOf(t, "B: x"))},
	}
	for _, form := range asSaved(t, "# a comment\n\n  B : x \n") {
		all = append(all, sources{args: withWebhook + "--webhook-header-file " + fileOf(t, form), config: `{"webhookHeader": "A: 1,2"}`})
	}
	for _, s := range all {
		got, err := webhook.ParseHeaders(s.must(t).Options.Hooks["webhook"].Headers)
		require.NoError(t, err)
		assert.Equal(t, http.Header{"A": {"1,2"}, "B": {"x"}}, got, s)
	}
}

func TestABadWebhookIsRefusedWithoutQuotingACredential(t *testing.T) {
	headerFile := withWebhook + "--webhook-header-file "
	for want, s := range map[string]sources{
		"--webhook: url must be an http://":                {args: "--webhook 127.0.0.1:9000/sesame"},
		"--webhook: url must":                              {args: "--webhook="},
		"CACHER_WEBHOOK_SECRET in .env, line 1: secret":    {args: withWebhook, dotenv: "CACHER_WEBHOOK_SECRET=sesame!"},
		"--webhook-secret: secret must be":                 {args: withWebhook + "--webhook-secret="},
		"--webhook-secret-file: open absent":               {args: withWebhook + "--webhook-secret-file absent"},
		"--webhook and onTimeout in c.json each give":      {args: withWebhook, config: `{"onTimeout": "h", "hooks": {"h": {}}}`},
		"c.json has one already":                           {args: withWebhook, config: `{"hooks": {"webhook": {}}}`},
		"--webhook cannot go with --durable":               {args: withWebhook + "--durable default"},
		"--webhook-header: line 1 is not a header":         {args: withWebhook + "--webhook-header X-Key: sesame"},
		"Webhook-Signature is the server's own":            {args: withWebhook + "--webhook-header webhook-signature:sesame"},
		"the header A is given twice":                      {args: headerFile + fileOf(t, "a: sesame") + " --webhook-header A:sesame"},
		"file: line 2 is not a header":                     {args: headerFile + fileOf(t, "\nBearer sesame")},
		"file: there is no header in it":                   {args: headerFile + fileOf(t, "\n")},
		"the header A must be printable ASCII":             {args: headerFile + fileOf(t, "A: “sesame”")},
		"--webhook-header-file: open absent":               {args: headerFile + "absent"},
		"user and the header Authorization":                {args: "--webhook http://a:sesame@127.0.0.1 --webhook-header Authorization:sesame"},
		`headers: the value of the header "A" must be one`: {config: `{"hooks": {"h": {"headers": {"A": "sesame\nB: c"}}}}`},
		`unknown key "header": want ca, headerFile, heade`: {config: `{"hooks": {"h": {"header": "A: sesame"}}}`},
	} {
		_, err := s.load(t)
		require.ErrorContains(t, err, want)
		assert.NotContains(t, err.Error(), "sesame")
	}
}
