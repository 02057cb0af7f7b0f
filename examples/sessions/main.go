// Sessions ends a login when it has been idle, and when it is too old however busy.
package main

import (
	"fmt"
	"log"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cacherkit/cacherkit/cacher"
)

type session struct{ user string }

func newSessions(clk clock.Clock, idle, lifetime time.Duration, logOut func(*session)) (*cacher.Cache[string, *session], error) {
	return cacher.New(cacher.Options[string, *session]{
		Clock:    clk,
		TTL:      idle,
		Sliding:  true,      // each Get restarts the idle time
		MaxAge:   lifetime,  // but not past this
		Interval: idle / 10, // reads miss on time anyway; only logOut waits for the tick
		Workers:  4,         // logOut may go over the network
		OnRemove: func(e cacher.Entry[string, *session], why cacher.Reason) {
			if why != cacher.Replaced {
				logOut(e.Value)
			}
		},
	})
}

func main() {
	sessions, err := newSessions(nil, 250*time.Millisecond, 700*time.Millisecond, func(s *session) { fmt.Println("logged out", s.user) })
	if err != nil {
		log.Fatal(err)
	}
	defer sessions.Close()
	_ = sessions.Set("cookie-1", &session{"the idle user"}, cacher.DefaultTTL)
	_ = sessions.Set("cookie-2", &session{"the busy user"}, cacher.DefaultTTL)
	for range 9 {
		sessions.Get("cookie-2")
		time.Sleep(100 * time.Millisecond)
	}
}
