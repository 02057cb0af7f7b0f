package settings

import (
	"bytes"
	"encoding"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/cacherkit/cacherkit/internal/textfile"
	"github.com/cacherkit/cacherkit/policies"
	"github.com/cacherkit/cacherkit/restserver"
	"github.com/cacherkit/cacherkit/restserver/internal/wire"
)

// config is the config file: Smitty's keys, the webhooks, and any setting.
type config struct {
	settings map[string]given
	mono     toggle
	initial  text
	nodes    []nodeConfig
	hooks    map[string]restserver.Webhook
}

type nodeConfig struct {
	name, host           text
	onTimeout, onKickout text
	port, shards         count
	maxSize              limit
	maxBytes             size
	strategy             policies.Strategy
	ttl                  ttl
	store                storeURL
}

type text string

func (t *text) UnmarshalText(b []byte) error {
	*t = text(strings.TrimSpace(string(b)))
	return nil
}

// fields says how to read each key of a JSON object.
type fields map[string]func(json.RawMessage) error

// read refuses unknown and repeated keys, which encoding/json would let pass.
func (f fields) read(object []byte) error {
	seen := map[string]bool{}
	return wire.EachMember(object, func(key string, value json.RawMessage) error {
		switch {
		case f[key] == nil:
			return fmt.Errorf("unknown key %q: want %s", key, strings.Join(slices.Sorted(maps.Keys(f)), ", "))
		case seen[key]:
			return fmt.Errorf("key %q is given twice", key)
		}
		seen[key] = true
		if string(value) == "null" {
			return nil
		}
		if err := f[key](value); err != nil {
			return fmt.Errorf("%s: %w", key, err)
		}
		return nil
	})
}

// scalar returns a string, number or boolean as text, and a list of strings
// with commas between them.
func scalar(value json.RawMessage) (given, error) {
	var one string
	var list []string
	switch {
	case json.Unmarshal(value, &one) == nil:
		return given{text: one}, nil
	case json.Unmarshal(value, &list) == nil:
		return given{text: strings.Join(list, ",")}, nil
	case value[0] == '{' || value[0] == '[':
		return given{}, errors.New("want a string, a number, true or false")
	default:
		return given{text: string(value), literal: true}, nil
	}
}

func into(target encoding.TextUnmarshaler) func(json.RawMessage) error {
	return func(value json.RawMessage) error {
		g, err := scalar(value)
		if err != nil {
			return err
		}
		return g.readInto(target)
	}
}

func readConfig(path string, settingKeys []string) (config, error) {
	c := config{settings: map[string]given{}, hooks: map[string]restserver.Webhook{}}
	data, err := textfile.Read(path)
	if err != nil {
		return c, err
	}
	var port *limit
	top := fields{
		"port": func(value json.RawMessage) error { port = new(limit); return into(port)(value) },
		"mono": into(&c.mono), "defaultNamespace": into(&c.initial), "nodes": c.readNodes, "hooks": c.readHooks,
		"host": into(new(text)), // tells Smitty's client where the server is
	}
	for _, key := range settingKeys {
		top[key] = func(value json.RawMessage) error {
			g, err := scalar(value)
			g.source = key + " in " + path
			c.settings[key] = g
			return err
		}
	}
	top["webhookHeader"] = func(value json.RawMessage) error { // whose list must not be joined with commas
		var lines headers
		err := lines.readJSON(value)
		c.settings["webhookHeader"] = given{text: string(lines), source: "webhookHeader in " + path}
		return err
	}
	if err := top.read(strictJSON(data)); err != nil {
		return c, fmt.Errorf("%s: %w", path, err)
	}
	if port != nil {
		if c.settings["addr"].text != "" {
			return c, fmt.Errorf("%s: give port or addr, not both", path)
		}
		c.settings["addr"] = given{text: fmt.Sprint("127.0.0.1:", *port), source: "port in " + path}
	}
	return c, nil
}

func (c *config) readNodes(value json.RawMessage) error {
	var objects []json.RawMessage
	if json.Unmarshal(value, &objects) != nil {
		return errors.New("want a list of objects")
	}
	for i, object := range objects {
		n := nodeConfig{strategy: policies.LRU}
		err := fields{
			"name": into(&n.name), "host": into(&n.host), "port": into(&n.port),
			"maxSize": into(&n.maxSize), "maxBytes": into(&n.maxBytes), "strategy": into(&n.strategy), "ttl": into(&n.ttl),
			"shards": into(&n.shards), "onTimeout": into(&n.onTimeout), "onKickout": into(&n.onKickout),
		}.withSecret("store", &n.store).read(object)
		switch {
		case err != nil:
		case n.name == "":
			err = errors.New("it has no name")
		case n.port > 65535:
			err = fmt.Errorf("port %d is more than 65535", n.port)
		case slices.ContainsFunc(c.nodes, func(other nodeConfig) bool { return other.name == n.name }):
			err = errors.New("the name is a duplicate")
		}
		if err != nil {
			return fmt.Errorf("node %d %q: %w", i+1, n.name, err)
		}
		c.nodes = append(c.nodes, n)
	}
	return nil
}

func (c *config) readHooks(value json.RawMessage) error {
	return wire.EachMember(value, func(name string, object json.RawMessage) error {
		if _, twice := c.hooks[name]; twice {
			return fmt.Errorf("%q is given twice", name)
		}
		var url, secret, previous, ca text
		keys := fields{"ca": into(&ca), "url": into(&url)}.withSecret("secret", &secret).withSecret("previousSecret", &previous)
		var lines headers
		if bytes.Contains(bytes.ToLower(object), []byte("header")) { // or else an error need not offer these
			keys["headers"], keys["headerFile"] = lines.readJSON, into(headerFile{&lines})
		}
		if err := keys.read(object); err != nil {
			return fmt.Errorf("%q: %w", name, err)
		}
		c.hooks[name] = restserver.Webhook{
			URL: string(url), Secret: string(secret), PreviousSecret: string(previous), CAFile: string(ca), Headers: string(lines),
		}
		return nil
	})
}
