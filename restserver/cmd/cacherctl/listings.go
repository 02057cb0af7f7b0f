package main

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/cacherkit/cacherkit/restserver/client"
)

func (s *session) list(ctx context.Context, args []word) error {
	key, byKey, args := option(args, "key")
	order, ordered, args := option(args, "order")
	prefix, _, args := option(args, "prefix")
	if len(args) == 1 && prefix == "" {
		prefix, args = args[0].text, nil
	}
	if len(args) > 0 || byKey && key == "" || ordered && !strings.EqualFold(order, "deadline") {
		return errUsage
	}
	for e, err := range s.client().List(ctx, client.ListOptions{Prefix: prefix, Key: key, ByDeadline: ordered}) {
		if err != nil {
			return err
		}
		deadline := "never"
		if !e.Deadline.IsZero() {
			deadline = e.Deadline.Format(time.RFC3339Nano)
		}
		s.printFields(e.Key, deadline, fmt.Sprint(e.Bytes), e.OnTimeout, e.OnKickout)
	}
	return nil
}

func (s *session) deliveries(ctx context.Context, args []word) error {
	hook, byHook, args := option(args, "hook")
	states := []string{client.Pending, client.Failed}
	if len(args) > 1 {
		return errUsage
	} else if len(args) == 1 {
		states = []string{args[0].text}
	}
	for _, state := range states {
		listing := s.client().Deliveries(ctx, state)
		if byHook {
			listing = s.client().DeliveriesTo(ctx, hook, state)
		}
		for d, err := range listing {
			if err != nil {
				return err
			}
			s.printFields(d.ID, d.State, d.Hook, d.Event.Key, fmt.Sprint(d.Attempts), d.Error, plain(d.Event.Data, d.Event.ContentType))
		}
	}
	return nil
}

func (s *session) retry(ctx context.Context, args []word) (err error) {
	hook, byHook, args := option(args, "hook")
	all := len(args) == 1 && strings.EqualFold(args[0].text, "all")
	var retried int
	switch {
	case all && byHook:
		retried, err = s.client().RetryFailedTo(ctx, hook)
	case all:
		retried, err = s.client().RetryFailed(ctx)
	case len(args) == 1 && !byHook:
		return s.ok(s.client().RetryDelivery(ctx, args[0].text))
	default:
		return errUsage
	}
	if err == nil {
		fmt.Fprintln(s.out, retried, "retried")
	}
	return err
}

func (s *session) discard(ctx context.Context, args []word) error {
	return s.ok(s.client().DeleteDelivery(ctx, args[0].text))
}
