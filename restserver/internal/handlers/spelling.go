package handlers

import (
	"net/url"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/cacherkit/cacherkit/restserver/internal/wire"
)

// fold leaves what the spellings of a name share: on_timeout, onTimeout and ON-TIMEOUT.
func fold(name string) string {
	return strings.Map(func(r rune) rune {
		if strings.ContainsRune("_-. ", r) {
			return -1
		}
		return unicode.ToLower(r)
	}, name)
}

// spellings has names by their folded forms.
type spellings map[string]string

func spellingsOf(names ...string) spellings {
	s := spellings{}
	for _, name := range names {
		s[fold(name)] = name
	}
	return s
}

var (
	parameters = spellingsOf("ttl", "keep_deadline", "on_timeout", "on_kickout", "if_version", "pop",
		"type", "prefix", "last_event_id", "state", "limit", "cursor", "preview", "order", "key", "recent", "with_time", "hook", "base64")
	touchFields  = spellingsOf("ttl", "on_timeout", "on_kickout", "if_version")
	smittyFields = spellingsOf("value", "expire", "expiration")
)

// correct files the values of other spellings under our own, unless that is given too.
func (s spellings) correct(query url.Values) url.Values {
	var others []string
	for given := range query {
		if name := s[fold(given)]; name != "" && !query.Has(name) {
			others = append(others, given)
		}
	}
	slices.Sort(others)
	for _, given := range others {
		name := s[fold(given)]
		query[name] = append(query[name], query[given]...)
	}
	return query
}

// correctArgs does the same for the fields of a body.
func (s spellings) correctArgs(args []wire.Arg) []wire.Arg {
	given := map[string]bool{}
	for _, arg := range args {
		given[arg.Key] = true
	}
	for i, arg := range args {
		if name := s[fold(arg.Key)]; name != "" && !given[name] {
			args[i].Key = name
		}
	}
	return args
}

var assignment = regexp.MustCompile(`([\w.-]+)\\?["']?\s*[:=]`)

// assignedIn returns our names that text which cannot be parsed seems to give a value.
func (s spellings) assignedIn(text string) (names []string) {
	for _, m := range assignment.FindAllStringSubmatch(text, 100) {
		if name := s[fold(m[1])]; name != "" {
			names = append(names, name)
		}
	}
	return names
}
