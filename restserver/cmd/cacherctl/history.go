package main

import (
	"errors"
	"io/fs"
	"os"
	"strings"
)

const historySize = 1000

// history is the lines that were run, oldest first, and optionally their file.
type history struct {
	lines []string
	file  string
}

func openHistory(file string) (*history, error) {
	h := &history{file: file}
	if file == "" {
		return h, nil
	}
	text, err := os.ReadFile(file)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	h.lines = strings.FieldsFunc(string(text), func(r rune) bool { return r == '\n' })
	return h, nil
}

// Add ignores the line editor, which would add interrupted lines too.
func (h *history) Add(string) {}

func (h *history) Len() int { return min(len(h.lines), historySize) }

func (h *history) At(back int) string { return h.lines[len(h.lines)-1-back] }

func (h *history) remember(line string) {
	if strings.TrimSpace(line) == "" || len(h.lines) > 0 && h.At(0) == line {
		return
	}
	if h.lines = append(h.lines, line); h.file == "" {
		return
	}
	// A history that cannot be saved is no reason to refuse the command.
	if file, err := os.OpenFile(h.file, os.O_APPEND|os.O_CREATE|os.O_WRONLY, 0o600); err == nil {
		_, _ = file.WriteString(line + "\n")
		_ = file.Close()
	}
}
