package settings

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/cacherkit/cacherkit/internal/store"
	"github.com/cacherkit/cacherkit/internal/textfile"
	"github.com/cacherkit/cacherkit/restserver"
	"github.com/cacherkit/cacherkit/restserver/internal/defaults"
	"github.com/cacherkit/cacherkit/restserver/internal/webhook"
	"github.com/cacherkit/cacherkit/restserver/internal/wire"
)

// addWebhook makes --webhook one of the hooks. Its name does not depend on its URL, so deliveries
// that wait from an earlier run go to whichever is given now.
func (p *parsed) addWebhook() error {
	source := p.sources["webhook"]
	if source == "" {
		for _, flag := range []string{"webhook-secret", "webhook-header", "webhook-header-file"} {
			if p.sources[flag] != "" {
				p.warnings = append(p.warnings, p.sources[flag]+" has no effect without --webhook")
			}
		}
		return nil
	}
	switch _, taken := p.config.hooks[defaults.Webhook]; {
	case taken:
		return fmt.Errorf("%s adds a hook named %q, and %s has one already: rename that, or leave one of them out", source, defaults.Webhook, p.Config)
	case p.OnTimeout != "" && p.OnTimeout != defaults.Webhook:
		return fmt.Errorf("%s and %s each give the default namespace's webhook for timeouts, and it can have only one", source, p.sources["on-timeout"])
	case slices.Contains(p.Durable, store.DefaultName):
		return fmt.Errorf("%s cannot go with %s: the default namespace is then a durable cache, whose timeouts go to its Go programs", source, p.sources["durable"])
	}
	if p.sources["webhook-header-file"] != "" {
		if err := (headerFile{&p.WebhookHeader}).UnmarshalText([]byte(p.WebhookHeaderFile)); err != nil {
			return fmt.Errorf("%s: %w", p.sources["webhook-header-file"], err)
		}
	}
	hook := restserver.Webhook{URL: strings.TrimSpace(p.Webhook), Headers: string(p.WebhookHeader), Unsigned: true}
	if _, err := webhook.NewEndpoint(webhook.Settings(hook)); err != nil {
		return fmt.Errorf("%s: %w", source, err)
	}
	if source := p.sources["webhook-secret"]; source != "" { // even if it is empty, as from a script whose variable is unset
		hook.Secret, hook.Unsigned = strings.TrimSpace(p.WebhookSecret), false
		if _, err := webhook.NewEndpoint(webhook.Settings(hook)); err != nil {
			return fmt.Errorf("%s: %w", source, err)
		}
	}
	if p.config.hooks == nil {
		p.config.hooks = map[string]restserver.Webhook{}
	}
	p.config.hooks[defaults.Webhook] = hook
	return nil
}

// headers is lines of "Name: value".
type headers string

// UnmarshalText adds to the lines, so that the flag can be repeated, and can go with a file.
func (h *headers) UnmarshalText(text []byte) error {
	if given, err := webhook.ParseHeaders(string(text)); err != nil {
		return err
	} else if len(given) == 0 {
		return errors.New("there is no header in it")
	}
	*h += headers(text) + "\n"
	_, err := webhook.ParseHeaders(string(*h))
	return err
}

// readJSON takes an object of names and values, a list of lines, or one line.
func (h *headers) readJSON(value json.RawMessage) error {
	var lines []string
	switch {
	case value[0] == '{':
		err := wire.EachMember(value, func(name string, value json.RawMessage) error {
			g, err := scalar(value)
			if err != nil || strings.ContainsAny(g.text, "\r\n") || strings.TrimSpace(g.text) == "" {
				return fmt.Errorf("the value of the header %.40q must be one line of text", name)
			}
			lines = append(lines, name+": "+g.text)
			return nil
		})
		if err != nil {
			return err
		}
	case json.Unmarshal(value, &lines) != nil:
		return into(h)(value)
	}
	if len(lines) == 0 {
		return nil
	}
	return h.UnmarshalText([]byte(strings.Join(lines, "\n")))
}

// headerFile takes a path, and adds the file's headers.
type headerFile struct{ to *headers }

func (f headerFile) UnmarshalText(path []byte) error {
	text, err := textfile.Read(strings.TrimSpace(string(path)))
	if err != nil {
		return err
	}
	if err := f.to.UnmarshalText(text); err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	return nil
}
