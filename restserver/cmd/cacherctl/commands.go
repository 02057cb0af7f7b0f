package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/cacherkit/cacherkit/internal/store"
	"github.com/cacherkit/cacherkit/restserver/client"
	"github.com/cacherkit/cacherkit/restserver/internal/wire"
)

type command struct {
	names       []string
	args, help  string
	least, most int  // arguments; most is -1 for any number
	local       bool // needs no server
	endless     bool
	run         func(*session, context.Context, []word) error
}

func commands() []command {
	const write = "KEY [EXPIRE] VALUE"
	return []command{
		{names: []string{"get"}, args: "KEY", help: "print a value", least: 1, most: 1, run: (*session).get},
		{names: []string{"set"}, args: write, help: "store a value; without EXPIRE a deadline stays", least: 2, most: -1, run: (*session).set},
		{names: []string{"add"}, args: write, help: "store a value only if the key is absent", least: 2, most: -1, run: (*session).add},
		{names: []string{"remove"}, args: "KEY", help: "remove a key", least: 1, most: 1, run: (*session).remove},
		{names: []string{"pop"}, args: "KEY", help: "remove a key and print its value", least: 1, most: 1, run: (*session).pop},
		{names: []string{"touch"}, args: "KEY [EXPIRE]", help: "restart a key's TTL", least: 1, most: 2, run: (*session).touch},
		{names: []string{"watch"}, args: "[PREFIX]", help: "print timeouts and kickouts until Ctrl-C", most: 1, endless: true, run: (*session).watch},
		{names: []string{"list"}, args: "[[prefix=]PREFIX] [key=KEY] [order=deadline]", help: "list items without their values", most: 3, run: (*session).list},
		{names: []string{"deliveries"}, args: "[STATE] [hook=NAME]", help: "list the pending or the failed deliveries, or both", most: 2, run: (*session).deliveries},
		{names: []string{"retry"}, args: "ID | all [hook=NAME]", help: "send a delivery now, or every failed one", least: 1, most: 2, run: (*session).retry},
		{names: []string{"discard"}, args: "ID", help: "forget a delivery", least: 1, most: 1, run: (*session).discard},
		{names: []string{"info"}, help: "print the namespace's size", run: (*session).info},
		{names: []string{"flush"}, help: "empty the namespace", run: (*session).flush},
		{names: []string{"use"}, args: "[NAMESPACE]", help: "change the namespace, or list them", most: 1, run: (*session).use},
		{names: []string{"ns"}, help: "print the namespace in use", run: (*session).ns},
		{names: []string{"clear", `\c`}, help: "clear the screen", local: true, run: (*session).clear},
		{names: []string{"help", `\?`}, help: "print this list", local: true, run: (*session).help},
		{names: []string{"exit", `\q`}, help: "leave the shell", local: true, run: (*session).exit},
	}
}

func usage(indent string) string {
	const width = 23
	var b strings.Builder
	for _, c := range commands() {
		form := strings.Join(c.names, ", ") + " " + c.args
		if len(form) > width {
			fmt.Fprintf(&b, "%s%s\n", indent, form)
			form = ""
		}
		fmt.Fprintf(&b, "%s%-*s %s\n", indent, width, form, c.help)
	}
	return b.String() + "\nEXPIRE is seconds, or a duration such as 5m or 24h; 0 is forever.\n"
}

func (s *session) get(ctx context.Context, args []word) error {
	return s.show(s.client().Get(ctx, args[0].text))
}

func (s *session) pop(ctx context.Context, args []word) error {
	return s.show(s.client().Pop(ctx, args[0].text))
}

func (s *session) show(o client.Object, err error) error {
	if err == nil {
		s.printValue(o)
	}
	return err
}

func (s *session) remove(ctx context.Context, args []word) error {
	return s.ok(s.client().Delete(ctx, args[0].text))
}

func parseExpire(w word) (time.Duration, error) {
	ttl, err := wire.ParseDuration(w.text, time.Second)
	if err != nil {
		return 0, fmt.Errorf("EXPIRE %w", err)
	}
	return cmp.Or(ttl, client.Forever), nil
}

func (s *session) touch(ctx context.Context, args []word) (err error) {
	ttl := client.DefaultTTL
	if len(args) == 2 {
		if ttl, err = parseExpire(args[1]); err != nil {
			return err
		}
	}
	return s.ok(s.client().Touch(ctx, args[0].text, ttl))
}

// parseWrite reads KEY [EXPIRE] VALUE. An object or array is stored as JSON, and
// anything else as text.
func (s *session) parseWrite(args []word) (key string, value []byte, opts client.PutOptions, err error) {
	key, args = args[0].text, args[1:]
	if len(args) > 1 && !args[0].quoted {
		ttl, expireErr := parseExpire(args[0])
		if expireErr == nil && strings.ContainsAny(args[0].text, "dD") { // as in "3d printer", which scripts may rely on
			fmt.Fprintf(s.errOut, "warning: %s is stored as part of the value; for an EXPIRE of days, write %v\n", args[0].text, ttl)
		} else if expireErr == nil {
			opts.TTL, args = ttl, args[1:]
		} else if _, err := wire.ParseNumber(args[0].text, time.Second); !errors.Is(err, wire.ErrNotNumber) {
			return "", nil, opts, fmt.Errorf("%w; if it is part of the value, put that in quotes", expireErr)
		}
	}
	value, opts.ContentType = []byte(joined(args)), store.Text
	if !utf8.Valid(value) {
		opts.ContentType = "application/octet-stream"
	} else if json.Valid(value) && (value[0] == '{' || value[0] == '[') {
		opts.ContentType = store.JSON
	}
	return key, value, opts, nil
}

func (s *session) add(ctx context.Context, args []word) error {
	key, value, opts, err := s.parseWrite(args)
	if err != nil {
		return err
	}
	opts.IfAbsent = true
	if _, err = s.client().Put(ctx, key, value, opts); errors.Is(err, client.ErrPrecondition) {
		return fmt.Errorf("key %q already exists", key)
	}
	return s.ok(err)
}

func (s *session) set(ctx context.Context, args []word) error {
	key, value, opts, err := s.parseWrite(args)
	if err != nil {
		return err
	}
	opts.KeepDeadline = opts.TTL == client.DefaultTTL
	_, err = s.client().Put(ctx, key, value, opts)
	return s.ok(err)
}

func (s *session) watch(ctx context.Context, args []word) (failed error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	everConnected := false
	opts := client.WatchOptions{
		OnConnect: func() {
			everConnected = true
			fmt.Fprintf(s.errOut, "watching %s\n", printable(s.namespace))
		},
		OnRetry: func(err error) {
			if everConnected {
				fmt.Fprintln(s.errOut, "reconnecting:", printable(err.Error()))
			} else {
				failed = err
				cancel()
			}
		},
	}
	if len(args) == 1 {
		opts.Prefix = args[0].text
	}
	for e, err := range s.client().Watch(ctx, opts) {
		if err != nil {
			return err
		}
		s.printEvent(e)
	}
	return failed
}

func (s *session) info(ctx context.Context, _ []word) error {
	info, err := s.client().Info(ctx)
	if err != nil {
		return err
	}
	capacity := "unlimited"
	if info.Capacity > 0 {
		capacity = fmt.Sprint(info.Capacity)
	}
	fmt.Fprintf(s.out, "size      %d\ncapacity  %s\nexpiring  %d\n", info.Size, capacity, info.Expiring)
	return nil
}

func (s *session) flush(ctx context.Context, _ []word) error { return s.ok(s.client().Flush(ctx)) }

func (s *session) use(ctx context.Context, args []word) error {
	switch err := s.learnNamespaces(ctx); {
	case err != nil:
		return err
	case len(args) == 0:
		fmt.Fprintln(s.out, printable(strings.Join(s.namespaces, " ")))
	case !slices.Contains(s.namespaces, args[0].text):
		return fmt.Errorf("there is no namespace %q: want %s", args[0].text, strings.Join(s.namespaces, ", "))
	default:
		s.namespace = args[0].text
	}
	return nil
}

func (s *session) ns(context.Context, []word) error {
	_, err := fmt.Fprintln(s.out, printable(s.namespace))
	return err
}

func (s *session) clear(context.Context, []word) error {
	if s.terminal {
		fmt.Fprint(s.out, "\x1b[H\x1b[2J")
	}
	return nil
}

func (s *session) help(context.Context, []word) error {
	_, err := fmt.Fprint(s.out, usage(""))
	return err
}

func (s *session) exit(context.Context, []word) error {
	s.done = true
	return nil
}
