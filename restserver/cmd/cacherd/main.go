// Command cacherd is the cache server. See cacherd --help for its settings.
package main

import (
	"fmt"
	"log/slog"
	"os"

	"github.com/cacherkit/cacherkit/restserver/internal/settings"
)

func main() {
	stopping, reloads := handleSignals()
	plan, err := load(os.Args[1:])
	exitOn(err, 2)
	if plan.HealthOf != 0 {
		exitOn(checkHealth(stopping, plan.HealthOf), 1)
		return
	}
	plan.Options.Logger = slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: plan.LogLevel}))
	for _, warning := range plan.Warnings {
		plan.Options.Logger.Warn(warning)
	}

	keepHeapFloor()
	exitOn(serve(stopping, reloads, plan), 1)
}

func load(args []string) (*settings.Plan, error) {
	return settings.Load(settings.Input{Args: args, Getenv: os.Getenv, Environ: os.Environ(), Dotenv: ".env", Stdout: os.Stdout, Exit: os.Exit})
}

func exitOn(err error, status int) {
	if err != nil {
		fmt.Fprintln(os.Stderr, "cacherd:", err)
		os.Exit(status)
	}
}
