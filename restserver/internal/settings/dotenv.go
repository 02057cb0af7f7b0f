package settings

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/joho/godotenv"

	"github.com/cacherkit/cacherkit/restserver/internal/textfile"
)

var (
	lineEnd   = regexp.MustCompile(`\r\n|\r|\n`)
	statement = regexp.MustCompile(`^(?:export\s+)?([\w.]+)\s*[=:](.*)$`)
	comment   = regexp.MustCompile(`\s#.*$`)
	reference = regexp.MustCompile(`(?:^|[^\\])\$[{(]?([A-Z0-9_]+)`)
)

// readDotenv returns the file's values for the given variables. It hands
// godotenv one statement at a time, because that library's errors have no line
// number and quote the rest of the file, secrets and all.
func readDotenv(path string, variables []string) (map[string]given, error) {
	if info, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) || err == nil && info.IsDir() { // as a Python virtualenv is
		return nil, nil
	}
	text, err := textfile.Read(path)
	if err != nil {
		return nil, err
	}
	values, defined, earlier := map[string]given{}, map[string]bool{}, ""
	lines := lineEnd.Split(string(text), -1)
	for i := 0; i < len(lines); i++ {
		where := fmt.Sprintf("%s, line %d", path, i+1)
		line := strings.TrimSpace(lines[i])
		if line == "" || line[0] == '#' {
			continue
		}
		m := statement.FindStringSubmatch(line)
		if m == nil {
			return nil, fmt.Errorf("%s: want NAME=value", where)
		}
		name, value := m[1], strings.TrimSpace(comment.ReplaceAllString(m[2], ""))
		if quoted := strings.TrimSpace(m[2]); strings.HasPrefix(quoted, `"`) || strings.HasPrefix(quoted, `'`) {
			for value = quoted; !parses(value); value += "\n" + lines[i] { // it may span lines
				if i++; i == len(lines) {
					return nil, fmt.Errorf("%s: the quotes of %s do not close where its value ends", where, name)
				}
			}
		}
		earlier += name + "=" + value + "\n"
		if ours := strings.ToUpper(name); slices.Contains(variables, ours) {
			if value, err = evaluate(earlier, name, value, defined); err != nil {
				return nil, fmt.Errorf("%s: %s %w", where, name, err)
			}
			values[ours] = given{value, name + " in " + where}
		}
		defined[name] = true
	}
	return values, nil
}

// parses reports whether a quoted value is complete, with at most a comment after it.
func parses(value string) bool {
	parsed, err := godotenv.Unmarshal("NAME=" + value + "\n")
	return err == nil && len(parsed) == 1
}

// evaluate returns the value of the last of the statements. It refuses a "$" that
// would expand to nothing, and so change a token in silence.
func evaluate(statements, name, value string, defined map[string]bool) (string, error) {
	if value != "" && strings.ContainsRune("“”‘’", []rune(value)[0]) {
		return "", errors.New("has typographic quotes: use straight ones")
	}
	for _, m := range reference.FindAllStringSubmatch(value, -1) {
		if value[0] != '\'' && !defined[m[1]] {
			return "", errors.New(`has a "$" that names no earlier variable: put the value in single quotes`)
		}
	}
	parsed, err := godotenv.Unmarshal(statements)
	if err != nil {
		return "", errors.New("cannot be read")
	}
	return parsed[name], nil
}
