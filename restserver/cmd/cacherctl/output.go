package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/cacherkit/cacherkit/restserver/client"
	"github.com/cacherkit/cacherkit/restserver/internal/wire"
)

// printable escapes whatever could control a terminal or fake a line.
func printable(text string) string {
	var b strings.Builder
	for len(text) > 0 {
		r, n := utf8.DecodeRuneInString(text)
		if strconv.IsGraphic(r) && (r != utf8.RuneError || n > 1) {
			b.WriteString(text[:n])
		} else {
			quoted := strconv.Quote(text[:n])
			b.WriteString(quoted[1 : len(quoted)-1])
		}
		text = text[n:]
	}
	return b.String()
}

// plain takes the quotes off a JSON string, so that text reads the same
// whichever dialect wrote it.
func plain(data []byte, contentType string) string {
	var text string
	if wire.IsJSONType(contentType) && bytes.HasPrefix(data, []byte(`"`)) && json.Unmarshal(data, &text) == nil {
		return text
	}
	return string(data)
}

// printValue is exact for a pipe, and safe and indented for a terminal.
func (s *session) printValue(o client.Object) {
	text := plain(o.Data, o.ContentType)
	var indented bytes.Buffer
	switch {
	case !s.terminal:
		fmt.Fprintln(s.out, text)
	case text == string(o.Data) && wire.IsJSONType(o.ContentType) && json.Indent(&indented, o.Data, "", "  ") == nil:
		for line := range strings.Lines(strings.TrimSpace(indented.String())) {
			fmt.Fprintln(s.out, printable(strings.TrimSuffix(line, "\n")))
		}
	default:
		fmt.Fprintln(s.out, printable(text))
	}
}

// printFields prints one line, with tabs between its fields.
func (s *session) printFields(fields ...string) {
	for i, field := range fields {
		fields[i] = printable(field)
	}
	fmt.Fprintln(s.out, strings.Join(fields, "\t"))
}

func (s *session) printEvent(e client.Event) {
	switch value := plain(e.Data, e.ContentType); e.Type {
	case client.Gap:
		s.printFields(e.Type, "events were missed")
	case client.HookFailed:
		s.printFields(e.Type, e.Key, value, e.Hook+": "+e.Error)
	default:
		s.printFields(e.Type, e.Key, value)
	}
}

// ok confirms a write on a terminal. In a script, silence does.
func (s *session) ok(err error) error {
	if err == nil && s.terminal {
		fmt.Fprintln(s.out, "OK")
	}
	return err
}
