package webhook

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/cacherkit/cacherkit/internal/textfile"
)

// excerptBytes is how much of a failed attempt's answer is kept.
const excerptBytes = 400

// excerpter makes the start of an answer fit to be logged and shown: one line of text, without the
// credentials that a receiver may have echoed.
type excerpter struct {
	secrets *regexp.Regexp // nil if there are none
	reach   int            // the most bytes that one match can have
}

var symbol = regexp.MustCompile(`[^[:alnum:]]`)

func newExcerpter(secrets []string) (x excerpter) {
	const escaped = len(`\u002f`) // the longest form in which JSON, HTML or a URL has a symbol
	slices.SortFunc(secrets, func(a, b string) int { return cmp.Compare(len(b), len(a)) })
	var patterns []string
	for _, secret := range secrets {
		pattern := strings.Join(symbol.Split(strings.TrimFunc(secret, func(r rune) bool { return symbol.MatchString(string(r)) }), -1), `.{1,6}?`)
		if pattern == "" {
			continue
		} else if len(secret) < 8 { // which would be found within ordinary words
			pattern = `\b` + pattern + `\b`
		}
		patterns, x.reach = append(patterns, pattern), max(x.reach, escaped*len(secret))
	}
	if patterns != nil {
		x.secrets = regexp.MustCompile(strings.Join(patterns, "|"))
	}
	return x
}

// secretsOf returns what in a webhook's settings may be a credential.
func secretsOf(s Settings, u *url.URL, headers http.Header) []string {
	secrets := []string{strings.TrimPrefix(s.Secret, "whsec_"), strings.TrimPrefix(s.PreviousSecret, "whsec_")}
	for _, values := range headers {
		words := strings.Fields(values[0])
		secrets = append(secrets, values[0], words[len(words)-1]) // also without a scheme such as Bearer
	}
	for _, values := range u.Query() {
		secrets = append(secrets, values...)
	}
	for segment := range strings.SplitSeq(u.Path, "/") {
		if len(segment) >= 16 { // a shorter one is a route, which helps to explain a 404
			secrets = append(secrets, segment)
		}
	}
	if u.User != nil {
		password, _ := u.User.Password()
		secrets = append(secrets, cmp.Or(password, u.User.Username()), base64.StdEncoding.EncodeToString([]byte(u.User.Username()+":"+password)))
	}
	return secrets
}

// after returns the excerpt behind the lead, or "" if the answer has no text.
func (x excerpter) after(lead string, answer []byte) string {
	if text, err := textfile.ToUTF8(answer); err == nil {
		answer = text
	}
	answer = bytes.TrimSpace(answer)
	end := min(len(answer), excerptBytes)
	for end > excerptBytes-utf8.UTFMax && end < len(answer) && !utf8.RuneStart(answer[end]) {
		end--
	}
	var text []byte
	at := 0
	if x.secrets != nil { // which may begin before the cut, and end after it
		for _, found := range x.secrets.FindAllIndex(answer[:min(len(answer), end+x.reach)], -1) {
			if found[0] < end {
				text, at = append(append(text, answer[at:found[0]]...), "***"...), found[1]
			}
		}
	}
	end = max(end, at)
	text = bytes.ToValidUTF8(append(text, answer[at:end]...), []byte("?"))
	words := strings.FieldsFunc(string(text), func(r rune) bool { return r == ' ' || !unicode.IsPrint(r) })
	if len(words) == 0 {
		return ""
	} else if end < len(answer) {
		words = append(words, "…")
	}
	return lead + strings.Join(words, " ")
}
