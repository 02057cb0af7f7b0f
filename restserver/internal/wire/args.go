package wire

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"github.com/cacherkit/cacherkit/internal/store"
	"github.com/cacherkit/cacherkit/internal/textfile"
)

// Form is the content type of a form, which is also what curl sends by default.
const Form = "application/x-www-form-urlencoded"

// ErrMediaType is the error for a body that is neither a form nor JSON.
var ErrMediaType = errors.New("the body must be a form or a JSON object")

// Arg is one argument. Its content type is store.Text or store.JSON.
type Arg struct {
	Key         string
	Data        []byte
	ContentType string
}

// Text returns a JSON string without its quotes, null as "", and all else as it is.
func (a Arg) Text() string {
	var text string
	if a.ContentType != store.JSON || json.Unmarshal(a.Data, &text) != nil {
		return string(a.Data)
	}
	return text
}

// ArgOptions says what ParseArgs accepts.
type ArgOptions struct {
	Keys, Depth int
	Nested      bool // the pair a[b]=c is the argument a, with the JSON {"b":"c"}
}

// ParseArgs returns the query's arguments and then the body's, in order. A
// repeated key keeps its first position and takes its last value.
func ParseArgs(query string, body []byte, contentType string, opts ArgOptions) ([]Arg, error) {
	p := parser{opts: opts}
	if err := p.form(query); err != nil {
		return nil, err
	}
	if err := p.body(body, contentType); err != nil {
		return nil, err
	}
	p.renderTrees()
	return p.args, nil
}

type parser struct {
	opts     ArgOptions
	args     []Arg
	position map[string]int
	trees    map[string]*tree // of the nested arguments, by key
	leaves   int              // in those
}

func (p *parser) add(a Arg) error {
	delete(p.trees, a.Key)
	if i, seen := p.position[a.Key]; seen {
		p.args[i] = a
		return nil
	}
	if len(p.args) == p.opts.Keys {
		return fmt.Errorf("the request has more than %d keys", p.opts.Keys)
	}
	if p.position == nil {
		p.position = map[string]int{}
	}
	p.position[a.Key] = len(p.args)
	p.args = append(p.args, a)
	return nil
}

func (p *parser) form(text string) error {
	for pair := range strings.SplitSeq(text, "&") {
		if pair == "" {
			continue
		}
		key, value, _ := strings.Cut(pair, "=")
		if strings.ContainsAny(key, "\r\n") { // as in JSON after a comment
			return errors.New("the body is neither a JSON object nor a form: a key has a raw line break")
		}
		if err := p.pair(string(unescape(key)), unescape(value)); err != nil {
			return err
		}
	}
	return nil
}

// unescape leaves a bad escape as it is, as RESTCache does: "100%" is a value.
func unescape(text string) []byte {
	plain := make([]byte, 0, len(text))
	for i := 0; i < len(text); i++ {
		c := text[i]
		if c == '+' {
			c = ' '
		} else if c == '%' && i+2 < len(text) {
			if n, err := strconv.ParseUint(text[i+1:i+3], 16, 8); err == nil {
				c, i = byte(n), i+2
			}
		}
		plain = append(plain, c)
	}
	if len(plain) < len(text) {
		return bytes.Clone(plain) // it may be stored, and only its length is counted
	}
	return plain
}

var (
	// quoted matches JSON or a form that has kept the quotes which were meant for the shell.
	quoted    = regexp.MustCompile(`(?s)^(?:['"‘’“”]\s*[{\[].*[}\]]\s*['"‘’“”]|['"‘“][^=&'"]+=.*['"’”])$`)
	errQuoted = errors.New(`the body is wrapped in quotes: cmd.exe does not take single quotes as quoting, so write "{\"key\":1}" there`)
)

func (p *parser) body(body []byte, contentType string) error {
	media, isJSON := MediaType(contentType), IsJSONType(contentType)
	if len(body) > 0 && !isJSON && media != "" && media != Form && media != "text/plain" {
		return fmt.Errorf("%w, not %s", ErrMediaType, media)
	}
	text, err := textfile.Decode(body)
	if err != nil {
		return fmt.Errorf("the body: %w", err)
	}
	trimmed := bytes.TrimSpace(text)
	switch {
	case len(trimmed) == 0:
		return nil
	case quoted.Match(trimmed):
		return errQuoted
	case !isJSON && trimmed[0] != '{' && trimmed[0] != '[':
		return p.form(strings.Trim(string(text), "\r\n"))
	case depth(text) > p.opts.Depth:
		return fmt.Errorf("the JSON nests more than %d deep", p.opts.Depth)
	default:
		err := EachMember(text, func(key string, value json.RawMessage) error { return p.add(Arg{key, value, store.JSON}) })
		if err != nil && trimmed[0] == '{' && bytes.ContainsRune(trimmed, ':') && !bytes.ContainsRune(trimmed, '"') {
			return fmt.Errorf("%w; it has no double quotes, which the shell's quoting may have removed", err)
		}
		return err
	}
}
