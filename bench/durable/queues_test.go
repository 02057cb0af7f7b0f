//go:build unix

package durable

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"testing"
	"time"

	"github.com/hibiken/asynq"
	"github.com/redis/go-redis/v9"
	"github.com/riverqueue/river"
	"github.com/riverqueue/river/riverdriver/riverpgxv5"
	"github.com/riverqueue/river/rivermigrate"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/bench/internal/report"
	"github.com/cacherkit/cacherkit/internal/testproc"
)

// openAsynq names each task for its key. asynq cannot move a task, so a touch deletes it and adds it again.
func openAsynq(b *testing.B, workers int, fired func(string)) timeouts {
	server := testproc.StartRedis(b)
	conn := redis.NewClient(&redis.Options{Addr: server.Addr, PoolSize: workers + 8})
	client, inspector := asynq.NewClientFromRedisClient(conn), asynq.NewInspectorFromRedisClient(conn)
	runner := asynq.NewServerFromRedisClient(conn, asynq.Config{
		Concurrency: workers, TaskCheckInterval: pollEvery, DelayedTaskCheckInterval: pollEvery, LogLevel: asynq.FatalLevel,
	})
	t := timeouts{redis: server, close: func() { runner.Shutdown(); require.NoError(b, conn.Close()) }}
	t.setUntil = func(key string, value []byte, deadline time.Time) error {
		_, err := client.Enqueue(asynq.NewTask(key, value), asynq.TaskID(key), asynq.ProcessAt(deadline))
		return err
	}
	t.cancel = func(key string) error { return inspector.DeleteTask("default", key) }
	t.touch = func(key string, ttl time.Duration) error {
		return errors.Join(t.cancel(key), t.setUntil(key, value, time.Now().Add(ttl)))
	}
	t.work = func() {
		require.NoError(b, runner.Start(asynq.HandlerFunc(func(_ context.Context, task *asynq.Task) error { fired(task.Type()); return nil })))
	}
	return t
}

type riverJob struct{ Key, Value string }

func (riverJob) Kind() string { return "timeout" }

// openRiver keeps each job's ID, as a caller would, which spares River a unique index. River cannot move a job, so a touch is one UPDATE.
func openRiver(b *testing.B, _ int, fired func(string)) timeouts {
	ctx, quiet := b.Context(), slog.New(slog.DiscardHandler)
	pool, stop := startPostgres(b)
	migrator, err := rivermigrate.New(riverpgxv5.New(pool), &rivermigrate.Config{Logger: quiet})
	require.NoError(b, err)
	_, err = migrator.Migrate(ctx, rivermigrate.DirectionUp, nil)
	require.NoError(b, err)
	workers := river.NewWorkers()
	river.AddWorker(workers, river.WorkFunc(func(_ context.Context, job *river.Job[riverJob]) error { fired(job.Args.Key); return nil }))
	client, err := river.NewClient(riverpgxv5.New(pool), &river.Config{
		Logger: quiet, Workers: workers, FetchCooldown: time.Millisecond, FetchPollInterval: pollEvery,
		Queues: map[string]river.QueueConfig{river.QueueDefault: {MaxWorkers: 1000}}, // so that it fetches in large batches
	})
	require.NoError(b, err)
	var ids sync.Map
	idOf := func(key string) int64 { id, _ := ids.Load(key); return id.(int64) }
	return timeouts{
		setUntil: func(key string, value []byte, deadline time.Time) error {
			inserted, err := client.Insert(ctx, riverJob{key, string(value)}, &river.InsertOpts{ScheduledAt: deadline})
			if err == nil {
				ids.Store(key, inserted.Job.ID)
			}
			return err
		},
		touch: func(key string, ttl time.Duration) error {
			_, err := pool.Exec(ctx, "UPDATE river_job SET scheduled_at = $2 WHERE id = $1 AND state = 'scheduled'", idOf(key), time.Now().Add(ttl))
			return err
		},
		cancel: func(key string) error { _, err := client.JobDelete(ctx, idOf(key)); return err },
		work: func() {
			_, err := pool.Exec(ctx, "VACUUM ANALYZE river_job")
			require.NoError(b, errors.Join(err, client.Start(ctx)))
		},
		close: func() { require.NoError(b, client.Stop(ctx)); stop() },
	}
}

var queueJobs = []string{"Set", "Push back", "Cancel", "Set, one caller", "Push back, one caller", "Cancel, one caller", "Firing"}

// queueRates returns the rate of each of queueJobs. Each Set is of a new key.
func queueRates(b *testing.B, s subject) (rates []float64) {
	const many = 10_000
	var fired sync.WaitGroup
	fired.Add(many)
	t := s.open(b, 64, func(string) { fired.Done() })
	defer t.end()
	set := func(i int) error { return t.setUntil(keyOf(i), value, time.Now().Add(time.Hour)) }
	each(b, 32, 64, func(i int) error { return set(many + i) }) // which makes the connections
	for _, load := range []struct{ callers, n int }{{32, many}, {1, many / 10}} {
		rates = append(rates, each(b, load.callers, load.n, set),
			each(b, load.callers, load.n, func(i int) error { return t.touch(keyOf(i), 2*time.Hour) }),
			each(b, load.callers, load.n, func(i int) error { return t.cancel(keyOf(i)) }))
	}
	// asynq has only whole seconds. River's scheduler looks 5 s ahead every 5 s, and is given the time for that.
	deadline := time.Now().Add(7*time.Second + time.Duration(2*many/rates[0]*float64(time.Second))).Truncate(time.Second)
	each(b, 32, many, func(i int) error { return t.setUntil(keyOf(i), value, deadline) })
	t.work()
	require.Positive(b, time.Until(deadline), "the items took too long to store")
	fired.Wait()
	return append(rates, many/time.Since(deadline).Seconds())
}

// BenchmarkQueues compares durable with the job queues that people would use instead. It needs Postgres.
func BenchmarkQueues(b *testing.B) {
	const rounds = 3
	subjects := []subject{onRedis, {"asynq", openAsynq}, inDirectory, {"River", openRiver}}
	runs := make([][][]float64, len(subjects))
	report.Interleave(len(subjects), rounds, func(i int) float64 { runs[i] = append(runs[i], queueRates(b, subjects[i])); return 0 })
	report.Table("A second, and in brackets the rate of the durable before it over the queue's", "", subjects[0].name, "asynq", subjects[2].name, "River")
	for job, name := range queueJobs {
		cells := []string{name}
		for i := range subjects {
			var own, ratios []float64
			for round := range rounds {
				own, ratios = append(own, runs[i][round][job]), append(ratios, runs[i/2*2][round][job]/runs[i][round][job])
			}
			if cells = append(cells, fmt.Sprintf("%.0f", report.Median(own))); i%2 == 1 {
				cells[i+1] += fmt.Sprintf(" (%.2fx)", report.Median(ratios))
			}
		}
		report.Row(cells...)
	}
}
