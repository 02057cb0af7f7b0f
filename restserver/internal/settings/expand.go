package settings

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"
)

// This file replaces the references and escapes in a value of .env. Where released versions gave another
// result than Docker Compose does, that result stays, with a doubt. No message quotes the value.

// value is a variable of .env. Its error and doubts count only if one of ours is, or uses, the variable.
type value struct {
	text   string
	err    error
	doubts []string // how Compose would read it otherwise
}

// scope is what a reference can name. The file comes first, as in the shell.
type scope struct {
	earlier map[string]value
	getenv  func(name string) (text string, set bool)
}

var (
	// windowsPath matches a drive, or a backslash that would escape nothing.
	windowsPath = regexp.MustCompile(`^[A-Za-z]:\\[^\\]|^(?:[^\\]|\\[^\pL\pN])*\\(?:[\pL\pN]|$)`)
	reference   = regexp.MustCompile(`^\$(?:\{([^}]*)\}|(\w+))`)
	operation   = regexp.MustCompile(`^\$\{([A-Za-z_]\w*)(:?)([-=+?])`)
	command     = regexp.MustCompile(`^\$\(.*\)`)
	midWord     = regexp.MustCompile(`[[:alnum:]]$`)
	capitals    = regexp.MustCompile(`^[A-Z0-9_]+`)
)

const backslashDoubt = "has a backslash that Docker Compose reads otherwise"

// expansion is the reading of one variable's value.
type expansion struct {
	scope
	name           string
	quoted, isPath bool
	doubts         []string
}

func (s scope) expand(name, text string, quoted bool) value {
	e := expansion{scope: s, name: name, quoted: quoted, isPath: !strings.EqualFold(name, "CACHER_TOKEN") && windowsPath.MatchString(text)}
	text, err := e.replace(text)
	return value{text, err, e.doubts}
}

// doubt notes a difference from Compose, once.
func (e *expansion) doubt(doubts ...string) {
	for _, d := range doubts {
		if !slices.Contains(e.doubts, d) {
			e.doubts = append(e.doubts, d)
		}
	}
}

func (e *expansion) replace(text string) (_ string, err error) {
	var out strings.Builder
	for afterDollar := false; text != ""; {
		part, used := text[:1], 1
		switch part {
		case `\`:
			part, used = e.escape(text)
		case "$":
			if part, used, err = e.resolve(text, midWord.MatchString(out.String()), afterDollar); err != nil {
				return "", err
			}
		}
		out.WriteString(part)
		text, afterDollar = text[used:], text[:used] == "$"
	}
	return out.String(), nil
}

// escape reads from a backslash on. It escapes a dollar, and within quotes any symbol, but nothing in a Windows path.
func (e *expansion) escape(text string) (part string, used int) {
	next := text[1:min(2, len(text))]
	if e.isPath || next == "" || !e.quoted && next != "$" {
		if e.quoted && strings.Contains(`\"$0abfnrtv`, next) {
			e.doubt(backslashDoubt)
		}
		return `\`, 1
	}
	if !e.quoted || !strings.Contains(`\"$`, next) {
		e.doubt(backslashDoubt)
	}
	return next, 2
}

// resolve reads from a dollar on. It refuses a reference to nothing, which would change a token in silence.
// A dollar before a lower-case word is only a dollar, within a word or if that names no earlier variable.
func (e *expansion) resolve(text string, withinWord, afterDollar bool) (part string, used int, err error) {
	if afterDollar {
		e.doubt(`has "$$", which is not read as one "$" as in Docker Compose`)
	}
	m := reference.FindStringSubmatch(text)
	if command.MatchString(text) {
		return "", 0, e.refuse("that starts a command, which is not run: put its result there, or the value in single quotes")
	} else if m == nil {
		if strings.HasPrefix(text, "${") {
			e.doubt(`has a "${" that is not closed, which is kept as text`)
		}
		return "$", 1, nil
	}
	name, prefix := m[1]+m[2], capitals.FindString(m[2])
	_, defined := e.earlier[name]
	_, prefixDefined := e.earlier[prefix]
	inEnvironment, _ := e.getenv(name)
	switch used = len(m[0]); {
	case m[2] != "" && prefix == "" && (withinWord || !defined):
		if !afterDollar {
			e.doubt(`has a "$" before a lower-case word, which is kept as text, though Docker Compose and the shell see a variable: write ${name} for one`)
		}
		return "$", 1, nil
	case defined:
		if operation.MatchString(text) {
			e.doubt(`names a variable with "-" in its name, where Docker Compose and the shell see a default`)
		}
	case prefixDefined: // as in $BASEdir
		e.doubt("has a reference that is read only up to its first lower-case letter, unlike in Docker Compose and the shell: write ${NAME}")
		name, used = prefix, 1+len(prefix)
	case afterDollar:
		return "", 0, e.refuse(`after another, which does not escape it: put the value in single quotes`)
	case operation.MatchString(text):
		return e.operate(text)
	case strings.ContainsAny(name, ":/#%^,![@"):
		return "", 0, e.refuse("in a form that is not supported: use ${NAME}, ${NAME:-default}, ${NAME:?message} or ${NAME:+text}")
	case inEnvironment == "":
		return "", 0, e.refuse("that names no earlier variable, and none that has a value in the environment: " +
			"set that, give a default as in ${NAME:-default}, or put the value in single quotes")
	}
	part, _, err = e.lookUp(name)
	return part, used, err
}

func (e *expansion) refuse(why string) error { return fmt.Errorf(`%s has a "$" %s`, e.name, why) }

func (e *expansion) lookUp(name string) (text string, set bool, _ error) {
	text, set = e.getenv(name)
	v, defined := e.earlier[name]
	if !defined {
		return text, set, nil
	}
	if e.doubt(v.doubts...); text != "" && text != v.text {
		e.doubt("takes " + name + " from this file, as the shell does, though Docker Compose would take it from the environment")
	}
	return v.text, true, v.err
}

// operate reads ${NAME:-default}, ${NAME:=default}, ${NAME:+text} or ${NAME:?message}. Without
// the colon, an empty variable counts as set.
func (e *expansion) operate(text string) (part string, used int, err error) {
	m, end := operation.FindStringSubmatch(text), closingBrace(text)
	if end < 0 {
		return "", 0, e.refuse("whose braces do not close")
	}
	name, operator, word := m[1], m[3], text[len(m[0]):end]
	part, set, err := e.lookUp(name)
	set = set && (m[2] == "" || part != "")
	switch {
	case err != nil || set != (operator == "+"): // the word is not needed
	case operator == "?":
		err = fmt.Errorf("%s needs %s, which has no value: %s", e.name, name, cmp.Or(word, "set it"))
	case strings.IndexAny(word, `"'`) == 0:
		err = e.refuse("with quotes inside its braces, which the shell drops and Docker Compose keeps: leave them out")
	default:
		if part, err = e.replace(word); operator == "=" {
			e.earlier[name] = value{text: part, err: err}
		}
	}
	return part, end + 1, err
}

// closingBrace returns where the first opening brace is closed, or -1.
func closingBrace(text string) int {
	depth := 0
	for i, r := range text {
		switch r {
		case '{':
			depth++
		case '}':
			if depth--; depth == 0 {
				return i
			}
		}
	}
	return -1
}
