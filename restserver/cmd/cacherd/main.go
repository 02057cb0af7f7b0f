// Command cacherd is the cache server. See cacherd --help for its settings.
package main

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"syscall"

	"github.com/cacherkit/cacherkit/restserver/internal/settings"
)

func main() {
	plan, err := settings.Load(settings.Input{Args: os.Args[1:], Getenv: os.Getenv, Dotenv: ".env", Stdout: os.Stdout, Exit: os.Exit})
	if err != nil {
		fmt.Fprintln(os.Stderr, "cacherd:", err)
		os.Exit(2)
	}
	plan.Options.Logger = slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: plan.LogLevel}))

	keepHeapFloor()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	// The handler stays until the end: a second signal, as when a terminal and a
	// wrapper each send one, must not cut the last backup short.
	err = serve(ctx, plan)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "cacherd:", err)
		os.Exit(1)
	}
}
