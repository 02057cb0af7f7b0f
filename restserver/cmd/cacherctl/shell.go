package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"golang.org/x/term"
)

// interruptMark is typed in place of Ctrl-C, at the end of the line.
const interruptMark = "^C"

// keyboard turns Ctrl-C into "go to the end, type ^C, Enter". The line editor
// would take it for the end of input.
type keyboard struct {
	in         io.Reader
	typed      []byte
	interrupts int
}

func (k *keyboard) Read(p []byte) (int, error) {
	if len(k.typed) == 0 {
		n, err := k.in.Read(p)
		if n == 0 {
			return 0, err
		}
		k.interrupts += strings.Count(string(p[:n]), "\x03")
		k.typed = []byte(strings.ReplaceAll(string(p[:n]), "\x03", "\x05"+interruptMark+"\r"))
	}
	n := copy(p, k.typed)
	k.typed = k.typed[n:]
	return n, nil
}

// interrupted reports whether Ctrl-C ended the line.
func (k *keyboard) interrupted(line string) bool {
	if k.interrupts == 0 || !strings.HasSuffix(line, interruptMark) && len(line) < longestLine {
		return false
	}
	k.interrupts--
	return true
}

// longestLine is where the line editor stops taking characters.
const longestLine = 4096

func (s *session) shell(ctx context.Context, in *os.File, historyFile string) error {
	if err := s.learnNamespaces(ctx); err != nil {
		return err
	}
	past, err := openHistory(historyFile)
	if err != nil {
		return err
	}
	keys := &keyboard{in: in}
	editor := term.NewTerminal(struct {
		io.Reader
		io.Writer
	}{keys, s.out}, "")
	editor.History = past
	editor.AutoCompleteCallback = func(line string, pos int, key rune) (string, int, bool) {
		if key != '\t' {
			return "", 0, false
		}
		head, choices := s.complete(line[:pos])
		if head == line[:pos] && len(choices) > 1 {
			fmt.Fprintln(editor, printable(strings.Join(choices, "  ")))
		}
		return head + line[pos:], len(head), true
	}

	fmt.Fprintln(s.out, "Type help for the commands, and Ctrl-D to leave.")
	for !s.done {
		editor.SetPrompt(printable(s.namespace) + "> ")
		line, err := readLine(editor, int(in.Fd()))
		if errors.Is(err, io.EOF) {
			fmt.Fprintln(s.out)
			return nil
		} else if err != nil {
			return err
		} else if keys.interrupted(line) {
			continue
		}
		past.remember(line)
		if len([]rune(line)) >= longestLine {
			err = errors.New("the line is too long for the shell, and was cut: pipe it in instead")
		} else {
			err = s.execute(ctx, split(line))
		}
		if err != nil {
			fmt.Fprintln(s.errOut, "error:", printable(err.Error()))
		}
	}
	return nil
}

// readLine has the terminal raw only while it reads, so that Ctrl-C is a signal
// again while a command runs.
func readLine(editor *term.Terminal, fd int) (line string, err error) {
	state, err := term.MakeRaw(fd)
	if err != nil {
		return "", err
	}
	defer func() { err = errors.Join(err, term.Restore(fd, state)) }()
	if width, height, err := term.GetSize(fd); err == nil && width > 0 {
		_ = editor.SetSize(width, height)
	}
	return editor.ReadLine()
}

// complete extends the last word of head as far as its choices agree.
func (s *session) complete(head string) (string, []string) {
	start := strings.LastIndexByte(head, ' ') + 1
	var candidates, choices []string
	switch strings.ToLower(strings.TrimSpace(head[:start])) {
	case "":
		for _, c := range commands() {
			candidates = append(candidates, c.names[0])
		}
	case "use":
		candidates = s.namespaces
	}
	for _, c := range candidates {
		if strings.HasPrefix(c, head[start:]) {
			choices = append(choices, c)
		}
	}
	if len(choices) == 0 {
		return head, nil
	}
	common := []rune(choices[0] + " ")
	for _, c := range choices {
		for !strings.HasPrefix(c+" ", string(common)) {
			common = common[:len(common)-1]
		}
	}
	return head[:start] + string(common), choices
}
