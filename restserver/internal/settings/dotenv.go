package settings

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/cacherkit/cacherkit/internal/textfile"
)

// This file splits .env into statements. godotenv would refuse other programs' lines, turn
// Windows paths into other text, and quote secrets in its errors.

var (
	lineEnd   = regexp.MustCompile(`\r\n|\r|\n`)
	statement = regexp.MustCompile(`^(?:export\s+)?([\w.-]+)\s*[=:](.*)$`)
	comment   = regexp.MustCompile(`\s#.*$`)

	// A quoted value may span lines, and has at most a comment after it.
	quotedValue = regexp.MustCompile(`^(?:"((?:[^"\\]|\\(?s:.))*)"|'((?:[^']|\\')*?)')[\t\pZ]*(?:#.*)?(?:\n|$)`)
	// quotedFolder is a path that ends in a backslash, which is then no escape.
	quotedFolder = regexp.MustCompile(`^"([^"\n]*\\)"[\t\pZ]*(?:#.*)?(?:\n|$)`)
)

// dotenv is what a .env file gives.
type dotenv struct {
	ours, others map[string]given // by name
	warnings     []string
}

// readDotenv passes over what is not about the given variables, but never in silence over one of those.
func readDotenv(in Input, variables []string) (d dotenv, _ error) {
	path := in.Dotenv
	if info, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) || err == nil && info.IsDir() { // as a Python virtualenv is
		return d, nil
	}
	text, err := textfile.Read(path)
	if err != nil {
		return d, err
	}
	names := strings.ReplaceAll(strings.Join(variables, "|"), "_", "[-_. ]")
	setsOurs := regexp.MustCompile(`(?i)(?:^|\b(?:export|set)\s+)(?:` + names + `)\s+[^#\s]|(?:` + names + `)\s*=`)
	d.ours, d.others = map[string]given{}, map[string]given{}
	s, lines := scope{map[string]value{}, in.lookupEnv}, lineEnd.Split(string(text), -1)
	for i := 0; i < len(lines); i++ {
		where, line := fmt.Sprintf("%s, line %d", path, i+1), strings.TrimSpace(lines[i])
		m := statement.FindStringSubmatch(line)
		switch {
		case strings.ContainsRune(line, 0):
			return d, fmt.Errorf("%s: it seems to be in UTF-16, unlike the lines before: save the text as UTF-8", where)
		case m == nil && !strings.HasPrefix(line, "#") && setsOurs.MatchString(line):
			return d, fmt.Errorf("%s: want NAME=value", where)
		case m == nil:
			continue
		}
		name := m[1]
		v, furtherLines := s.read(name, m[2], lines[i+1:])
		i += furtherLines
		s.earlier[name] = v
		ours, g := strings.ToUpper(strings.ReplaceAll(name, "-", "_")), given{text: v.text, source: name + " in " + where}
		switch isOurs := slices.Contains(variables, ours); {
		case v.err != nil && (isOurs || setsOurs.MatchString(comment.ReplaceAllString(m[2], ""))):
			return d, fmt.Errorf("%s: %w", where, v.err)
		case isOurs:
			d.ours[ours] = g
			for _, doubt := range v.doubts {
				d.warnings = append(d.warnings, g.source+" "+doubt+`; see ".env" in docs/operating/settings.md`)
			}
		case setsOurs.MatchString(v.text):
			d.warnings = append(d.warnings, g.source+" has one of cacherd's variables within its value, where that is ignored")
		default:
			d.others[name] = g
		}
	}
	return d, nil
}

// read returns the value that starts after a statement's equals sign, and how many of the following lines it takes.
func (s scope) read(name, first string, following []string) (v value, lines int) {
	trimmed := strings.TrimSpace(first)
	switch quote, _ := utf8.DecodeRuneInString(trimmed); {
	case strings.ContainsRune("“”‘’", quote):
		return value{err: fmt.Errorf("%s has typographic quotes: use straight ones", name)}, 0
	case quote != '"' && quote != '\'':
		return s.expand(name, strings.TrimSpace(comment.ReplaceAllString(first, "")), false), 0
	}
	if m := quotedFolder.FindStringSubmatch(trimmed); m != nil {
		return s.expand(name, m[1], true), 0
	}
	m := quotedValue.FindStringSubmatch(strings.Join(append([]string{strings.TrimLeftFunc(first, unicode.IsSpace)}, following...), "\n"))
	if m == nil {
		return value{err: fmt.Errorf("the quotes of %s do not close where its value ends", name)}, 0
	}
	lines = strings.Count(m[1]+m[2], "\n")
	if trimmed[0] == '\'' && strings.Contains(m[2]+"'", `\'`) {
		return value{text: m[2], doubts: []string{backslashDoubt}}, lines
	} else if trimmed[0] == '\'' {
		return value{text: m[2]}, lines
	}
	return s.expand(name, m[1], true), lines
}
