package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/cacherkit/cacherkit/internal/textfile"
	"github.com/cacherkit/cacherkit/restserver/client"
)

// session is the state that commands share.
type session struct {
	server      *client.Client
	namespace   string // "" until the server has been asked
	namespaces  []string
	timeout     time.Duration
	out, errOut io.Writer
	terminal    bool // out is one
	done        bool
}

func (s *session) client() *client.Client { return s.server.Namespace(s.namespace) }

// learnNamespaces also settles which one to start in.
func (s *session) learnNamespaces(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, s.timeout)
	defer cancel()
	names, initial, err := s.server.Namespaces(ctx)
	if err != nil {
		return err
	}
	if s.namespaces = names; s.namespace == "" {
		s.namespace = initial
	}
	return nil
}

// errUsage is for a command to return if its arguments do not fit its form.
var errUsage = errors.New("usage")

// execute runs one command, which Ctrl-C cancels.
func (s *session) execute(ctx context.Context, words []word) error {
	if len(words) == 0 || strings.HasPrefix(words[0].text, "#") {
		return nil
	}
	all := commands()
	i := slices.IndexFunc(all, func(c command) bool { return slices.Contains(c.names, strings.ToLower(words[0].text)) })
	if i < 0 {
		return fmt.Errorf("unknown command %q; try help", words[0].text)
	}
	c, args := all[i], words[1:]
	misused := errors.New(strings.TrimSpace("usage: " + c.names[0] + " " + c.args))
	if len(args) < c.least || c.most >= 0 && len(args) > c.most {
		return misused
	}
	ctx, stop := signal.NotifyContext(ctx, os.Interrupt)
	defer stop()
	defer func(interrupted context.Context) {
		if interrupted.Err() != nil && s.terminal {
			fmt.Fprintln(s.out) // past the terminal's "^C"
		}
	}(ctx)
	if s.namespace == "" && !c.local {
		if err := s.learnNamespaces(ctx); err != nil {
			return err
		}
	}
	if !c.endless {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, s.timeout)
		defer cancel()
	}
	if err := c.run(s, ctx, args); !errors.Is(err, errUsage) {
		return err
	}
	return misused
}

// script runs piped commands, and stops at the first that fails.
func (s *session) script(ctx context.Context, in io.Reader) error {
	lines := bufio.NewScanner(textfile.NewReader(in))
	lines.Buffer(nil, 64<<20)
	for n := 1; !s.done && lines.Scan(); n++ {
		if !utf8.Valid(lines.Bytes()) {
			return fmt.Errorf(`line %d is not UTF-8: save the text as UTF-8, and write other bytes as "\xff"`, n)
		}
		for line := range strings.SplitSeq(lines.Text(), "\r") { // a bare CR ends a line too
			if s.done {
				break
			} else if err := s.execute(ctx, split(line)); err != nil {
				return fmt.Errorf("line %d: %w", n, err)
			}
		}
	}
	return lines.Err()
}
