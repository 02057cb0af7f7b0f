package main

import (
	"context"
	"fmt"
	"strings"

	"github.com/cacherkit/cacherkit/restserver/client"
)

// deliveries prints a line for each, with tabs between its fields.
func (s *session) deliveries(ctx context.Context, args []word) error {
	states := []string{client.Pending, client.Failed}
	if len(args) == 1 {
		states = []string{args[0].text}
	}
	for _, state := range states {
		for d, err := range s.client().Deliveries(ctx, state) {
			if err != nil {
				return err
			}
			fields := []string{d.ID, d.State, d.Hook, d.Event.Key, fmt.Sprint(d.Attempts), d.Error, plain(d.Event.Data, d.Event.ContentType)}
			for i, field := range fields {
				fields[i] = printable(field)
			}
			fmt.Fprintln(s.out, strings.Join(fields, "\t"))
		}
	}
	return nil
}

func (s *session) retry(ctx context.Context, args []word) error {
	if !strings.EqualFold(args[0].text, "all") {
		return s.ok(s.client().RetryDelivery(ctx, args[0].text))
	}
	retried, err := s.client().RetryFailed(ctx)
	if err == nil {
		fmt.Fprintln(s.out, retried, "retried")
	}
	return err
}

func (s *session) discard(ctx context.Context, args []word) error {
	return s.ok(s.client().DeleteDelivery(ctx, args[0].text))
}
