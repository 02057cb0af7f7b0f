package main

import (
	"slices"
	"strconv"
	"strings"
)

// word is one word of a command.
type word struct {
	text   string // without its quotes
	quoted bool
	rest   string // the line from this word on, as typed
}

// split cuts a line at spaces. Quotes group, but only around a whole word, so
// that JSON and apostrophes need no escapes. Double quotes take Go's escapes.
func split(line string) (words []word) {
	for line = strings.TrimSpace(line); line != ""; line = strings.TrimLeft(line, " \t") {
		w, end := word{rest: line}, strings.IndexAny(line+" ", " \t")
		w.text = line[:end]
		if text, n := unquote(line); n > 0 && (n == len(line) || line[n] == ' ' || line[n] == '\t') {
			w.text, w.quoted, end = text, true, n
		}
		words, line = append(words, w), line[end:]
	}
	return words
}

// unquote returns the quoted text at the start of line, and its length there.
func unquote(line string) (string, int) {
	if rest, single := strings.CutPrefix(line, "'"); single {
		if text, _, closed := strings.Cut(rest, "'"); closed {
			return text, len(text) + 2
		}
	} else if quoted, err := strconv.QuotedPrefix(line); err == nil && line[0] == '"' {
		text, _ := strconv.Unquote(quoted)
		return text, len(quoted)
	}
	return "", 0
}

// wordsOf takes arguments that a Unix shell has split already.
func wordsOf(args []string) []word {
	words := make([]word, len(args))
	for i, arg := range args {
		words[i] = word{text: arg, rest: strings.Join(args[i:], " ")}
	}
	return words
}

// option takes the word NAME=VALUE out of the arguments, unless it is in quotes.
func option(args []word, name string) (value string, given bool, rest []word) {
	for i, w := range args {
		if value, given = strings.CutPrefix(w.text, name+"="); given && !w.quoted {
			return value, true, slices.Concat(args[:i], args[i+1:])
		}
	}
	return "", false, args
}

// joined returns the words as one value, with the spaces that were typed.
func joined(words []word) string {
	if len(words) == 1 {
		return words[0].text
	}
	return words[0].rest
}
