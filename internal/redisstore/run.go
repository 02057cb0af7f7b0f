package redisstore

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/valkey-io/valkey-go"

	"github.com/cacherkit/cacherkit/internal/redisconn"
	"github.com/cacherkit/cacherkit/internal/store"
)

// This file takes a script to Redis, and makes sense of its errors.

// A script that gives one of these has changed nothing.
var (
	errLate   = errors.New("the write took longer than the timeout to reach it")
	errUpkeep = errors.New("the shard is being mended, or given its grace")
)

// run calls a script, and again while Redis has not run it but soon could.
func (s *Store) run(ctx context.Context, sh *shard, script *script, args ...string) ([]string, error) {
	return s.runInOrder(ctx, sh, scope{}, func() ([]string, error) { return s.runOnce(sh, script, args) })
}

// runInOrder is run for a write, which must keep its place among the other calls in its scope.
func (s *Store) runInOrder(ctx context.Context, sh *shard, of scope, once func() ([]string, error)) ([]string, error) {
	if err := sh.doubts.await(ctx, of); err != nil {
		return nil, err
	}
	return retry(ctx, s.opts.Timeout, func() ([]string, error) { return heed(ctx, &sh.doubts, of, once) })
}

// heed returns when ctx ends, and leaves the call to finish by itself.
func heed[T any](ctx context.Context, d *doubts, of scope, call func() (T, error)) (none T, _ error) {
	var result T
	done := make(chan error, 1)
	finish := func() {
		var err error
		result, err = call()
		done <- err
	}
	if ctx.Done() == nil {
		finish()
	} else {
		go finish()
	}
	if err := d.follow(ctx, of, done); err != nil {
		return none, err
	}
	return result, nil
}

// retry calls try again while its error says that Redis has not run the script but soon could, and
// never after a failure that the script may have outlived. It goes by real time, as Redis does.
func retry[T any](ctx context.Context, timeout time.Duration, try func() (T, error)) (none T, _ error) {
	const lateTries = 3 // a write is late when others keep Redis busy, or its clock has jumped
	began, late := time.Now(), 0
	for pause := time.Millisecond; ctx.Err() == nil; pause = min(2*pause, 25*time.Millisecond) {
		result, err := try()
		if err == nil {
			return result, nil
		} else if errors.Is(err, errLate) && late < lateTries {
			late++
			continue
		} else if passing := redisconn.IsPassing(err) || errors.Is(err, errUpkeep); !passing || time.Since(began)+2*pause > timeout {
			return none, err
		}
		time.Sleep(pause)
	}
	return none, ctx.Err()
}

// runOnce waits its turn if the request is large.
func (s *Store) runOnce(sh *shard, script *script, args []string) (reply []string, err error) {
	bytes := 0
	for _, arg := range args {
		bytes += len(arg)
	}
	err = s.window.send(bytes, func() error {
		reply, err = s.call(sh, script, args)
		return err
	})
	return reply, err
}

// call sends the script in full only after NOSCRIPT, which a restart or a failover causes. It puts the
// first argument in front: see parts/clock.lua.
func (s *Store) call(sh *shard, script *script, args []string) ([]string, error) {
	if err := s.stopped.Load(); err != nil {
		return nil, *err
	} else if script.writes && s.conn.FailingOver() && !s.closed.Load() {
		return nil, classify(redisconn.ErrFailingOver)
	}
	argv := append(make([]string, 1, 1+len(args)), args...)
	sent, until := time.Now(), time.Time{}
	if s.opts.TestClock != nil {
		argv[0] = strconv.FormatInt(s.opts.TestClock.Now().UnixMicro(), 10)
	} else if script.wakes {
		until = sent.Add(s.opts.Timeout)
		argv[0] = strconv.FormatInt(sh.redisTime.atLeast(until.Add(-s.opts.Timeout/20)), 10) // the rest is for clocks that drift
	}
	call := s.conn.Call
	if script == sh.scripts.poll || script == sh.scripts.present {
		call = s.conn.Watch
	}
	reply, err := call(func(ctx context.Context, c valkey.Client) valkey.ValkeyResult {
		return script.Exec(ctx, c, sh.keys[:script.keys], argv)
	}).AsStrSlice()
	if script.wakes {
		sh.poller.wake()
	}
	if err == nil {
		return reply, nil
	} else if redisconn.IsUnanswered(err) {
		return nil, inDoubt{classify(err), until}
	}
	return nil, classify(s.refusal(sh, err, sent))
}

// refusal acts on an error that a script has raised, and passes any other on.
func (s *Store) refusal(sh *shard, err error, sent time.Time) error {
	switch words := append(strings.Fields(err.Error()), "", ""); {
	case words[0] == "FOREIGNLAYOUT":
		return s.stopForLayout(words[1])
	case words[0] == "LATE":
		sh.redisTime.saw(number(words[1]), sent)
		return errLate
	case words[0] == "UPKEEP":
		s.beginUpkeep(sh, words[1])
		return errUpkeep
	case strings.HasPrefix(words[0], "user_script:"): // Lua itself has failed, as on something that is missing
		sh.crashed.Store(true)
		sh.poller.wake()
	}
	return err
}

func classify(err error) error {
	switch {
	case err == nil, errors.Is(err, store.ErrUnavailable):
		return err
	case strings.Contains(err.Error(), "OOM command not allowed"):
		return fmt.Errorf("%w: Redis has reached its maxmemory", store.ErrFull)
	case redisconn.IsReplica(err):
		return fmt.Errorf("%w: Redis is a replica, and its primary has not been found yet: %w", store.ErrUnavailable, err)
	case redisconn.IsMoving(err):
		return fmt.Errorf("%w: Redis is moving the shard to another node; if that lasts, run redis-cli --cluster check: %w", store.ErrUnavailable, err)
	default:
		return fmt.Errorf("%w: Redis: %w", store.ErrUnavailable, err)
	}
}

// sideBySide calls do for all inputs at once, so that they share a round trip. It returns the results in their order, and the first error.
func sideBySide[In, Out any](inputs []In, do func(In) (Out, error)) ([]Out, error) {
	results, errs := make([]Out, len(inputs)), make([]error, len(inputs))
	var wg sync.WaitGroup
	for i, input := range inputs {
		if one := func() { results[i], errs[i] = do(input) }; i < len(inputs)-1 {
			wg.Go(one)
		} else {
			one()
		}
	}
	wg.Wait()
	for _, err := range errs {
		if err != nil {
			return results, err
		}
	}
	return results, nil
}
