package restserver_test

import (
	"net/url"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/restserver"
)

func TestNewRefusesBadOptionsByName(t *testing.T) {
	nothing := func(*restserver.Call) error { return nil }
	redis := namespace{Store: "redis://127.0.0.1:1"} // refused before it is dialled
	named := func(names ...string) options {
		o := options{Namespaces: map[string]namespace{}}
		for _, name := range names {
			o.Namespaces[name] = namespace{}
		}
		return o
	}
	for want, opts := range map[string]options{
		`"object": the name is reserved`:     named("object"),
		`"V1": the name is reserved`:         named("V1"),
		`"get": the name is reserved`:        named("get"),
		`"../x": a name is`:                  named("../x"),
		`"a" is a duplicate of "A"`:          named("a", "A"),
		"Slots is -1":                        {Default: namespace{Slots: -1}},
		"Limits.BodyBytes is -1":             {Limits: restserver.Limits{BodyBytes: -1}},
		"unknown strategy 9":                 {Default: namespace{Strategy: 9}},
		`no webhook named "x"`:               {Default: namespace{OnTimeout: "x"}},
		`webhook "x": url`:                   {Hooks: map[string]restserver.Webhook{"x": {URL: "ftp://a", Secret: secret}}},
		`webhook "x": secret`:                {Hooks: map[string]restserver.Webhook{"x": {URL: "http://127.0.0.1"}}},
		`webhook "x": previousSecret`:        {Hooks: map[string]restserver.Webhook{"x": {URL: "http://127.0.0.1", Secret: secret, PreviousSecret: "!"}}},
		`webhook "x": ca: open no.pem`:       {Hooks: map[string]restserver.Webhook{"x": {URL: "https://127.0.0.1", Secret: secret, CAFile: "no.pem"}}},
		`webhook "x": ca needs an https`:     {Hooks: map[string]restserver.Webhook{"x": {URL: "http://127.0.0.1", Secret: secret, CAFile: "no.pem"}}},
		`disable "flash"`:                    {Disable: []string{"flash"}},
		`extension "events": the name is`:    {Extensions: extensions{"events": nothing}},
		`no namespace "x"`:                   {Node: "x"},
		"shards need the Redis store":        {Default: namespace{Shards: 2}},
		"cannot do extensions":               {Default: redis, Extensions: extensions{"x": nothing}},
		"cannot do file backups":             {Default: redis, Backups: restserver.Backups{Dir: t.TempDir()}},
		"want memory, or redis://":           {Default: namespace{Store: "mongo://a"}},
		"must be an http:// or https:// URL": {Namespaces: map[string]namespace{"a": {NodeURL: "a:1"}}},
	} {
		_, err := tryRig(t, opts)
		require.ErrorContains(t, err, want)
		require.ErrorContains(t, opts.Validate(), want)
	}
}

func TestNamesMayBeInAnyScript(t *testing.T) {
	for _, name := range []string{"café", "cafe\u0301", "हिंदी", "a.b-c_1"} {
		newRig(t, options{Namespaces: map[string]namespace{name: {}}}).command("/ns/"+url.PathEscape(name)+"/ping", `["PONG"]`)
	}
}
