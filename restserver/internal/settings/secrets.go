package settings

import (
	"encoding"
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/cacherkit/cacherkit/internal/textfile"
)

// readSecretFiles gives the token, the store and the webhook's secret from their files, unless a source
// as strong gives them directly.
func (p *parsed) readSecretFiles() error {
	return errors.Join(p.fromFile("token", p.TokenFile, (*text)(&p.Token)), p.fromFile("store", p.StoreFile, &p.Store),
		p.fromFile("webhook-secret", p.WebhookSecretFile, (*text)(&p.WebhookSecret)))
}

func (p *parsed) fromFile(flag, path string, target encoding.TextUnmarshaler) error {
	source := p.sources[flag+"-file"]
	if source == "" {
		return nil
	} else if p.sources[flag] != "" && p.ranks[flag] <= p.ranks[flag+"-file"] {
		p.warnings = append(p.warnings, fmt.Sprintf("%s is ignored, since there is %s", source, p.sources[flag]))
		return nil
	}
	p.sources[flag] = source
	if err := (secretFile{target}).UnmarshalText([]byte(path)); err != nil {
		return fmt.Errorf("%s: %w", source, err)
	}
	return nil
}

// secretFile takes a path, and gives its target the file's text.
type secretFile struct{ target encoding.TextUnmarshaler }

func (f secretFile) UnmarshalText(path []byte) error {
	secret, err := textfile.ReadSecret(strings.TrimSpace(string(path)))
	if err != nil {
		return err
	}
	return f.target.UnmarshalText([]byte(secret))
}

// withSecret adds a key, and the same with File for its path. An object may have one of them.
func (f fields) withSecret(key string, target encoding.TextUnmarshaler) fields {
	given := false
	for name, to := range map[string]encoding.TextUnmarshaler{key: target, key + "File": secretFile{target}} {
		f[name] = func(value json.RawMessage) error {
			if given {
				return fmt.Errorf("give %s or %[1]sFile, not both", key)
			}
			given = true
			return into(to)(value)
		}
	}
	return f
}
