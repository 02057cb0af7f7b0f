package main

import (
	"context"
	"os"
	"os/signal"
	"runtime/pprof"
	"syscall"
)

// dumping is the signals that would end a Go program with a dump of its goroutines.
var dumping = append([]os.Signal{
	syscall.SIGQUIT, syscall.SIGABRT, syscall.SIGILL, syscall.SIGTRAP, syscall.SIGBUS, syscall.SIGFPE, syscall.SIGSEGV,
}, systemSignals...)

// handleSignals sees that no signal which can be caught skips the last backup. The handlers
// stay until the end: a second signal, as when a terminal and a wrapper each send one, must
// not cut that backup short.
func handleSignals() (stopping context.Context, reloads <-chan os.Signal) {
	signal.Ignore(syscall.SIGPIPE) // as when Ctrl-C has ended the reader of the log first
	hangUps, stops := make(chan os.Signal, 1), make(chan os.Signal, 1)
	signal.Notify(hangUps, syscall.SIGHUP)
	signal.Notify(stops, append(dumping, os.Interrupt, syscall.SIGTERM)...)
	stopping, stop := context.WithCancel(context.Background())
	go func() {
		for s := range stops {
			if s != os.Interrupt && s != syscall.SIGTERM {
				_ = pprof.Lookup("goroutine").WriteTo(os.Stderr, 2)
			}
			stop()
		}
	}()
	return stopping, hangUps
}
