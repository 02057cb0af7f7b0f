package main

import (
	"fmt"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cacherkit/cacherkit/bench/internal/report"
	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/clocktest"
)

func fakeClock() {
	// The mock's best case: a bare ticker, in one call.
	mock := clock.NewMock()
	mock.Ticker(time.Second)
	start := time.Now()
	mock.Add(time.Hour)
	slow := time.Since(start)

	renewals, fake := 0, clocktest.New()
	c := must(cacher.New(cacher.Options[int, int]{Clock: fake, OnTimeout: func(t cacher.Timeout[int, int]) cacher.Verdict {
		renewals++
		return t.Renew(time.Second)
	}}))
	defer c.Close()
	check(c.Set(0, 0, time.Second))
	start = time.Now()
	fake.Advance(time.Hour)
	quick := time.Since(start)

	report.Table("One hour in one-second steps", "", "time", "share")
	report.Row("clock.Mock, a bare ticker", slow.Round(time.Millisecond).String(), "100%")
	report.Row(fmt.Sprintf("clocktest, %d renewals", renewals), quick.Round(10*time.Microsecond).String(), fmt.Sprintf("%.2f%%", 100*quick.Seconds()/slow.Seconds()))
}
