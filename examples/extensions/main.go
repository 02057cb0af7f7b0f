// Extensions adds a command to the server and overrides another.
//
//	curl '127.0.0.1:8080/set?lock=free'
//	curl '127.0.0.1:8080/overwriteIfEqual?lock=free&newValue=mine'
//	curl '127.0.0.1:8080/get?lock&accesses:lock'
package main

import (
	"errors"
	"log"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cacherkit/cacherkit/restserver"
)

// overwriteIfEqual gives newValue to each key that has the value given for it.
func overwriteIfEqual(c *restserver.Call) error {
	at := slices.IndexFunc(c.Args, func(arg restserver.Arg) bool { return arg.Key == "newValue" })
	if at < 0 {
		return errors.New("newValue is missing")
	}
	for i, arg := range c.Args {
		if i == at {
			continue
		}
		value, found, err := c.Tx.Get(arg.Key)
		equal := found && value.String() == arg.Value.String()
		if equal {
			err = c.Tx.Set(arg.Key, c.Args[at].Value)
		}
		if err != nil {
			c.Fail(i, err)
		} else {
			c.Reply(i, restserver.JSON(strconv.FormatBool(equal)))
		}
	}
	return nil
}

// countingGet is get, and counts the hits of each key under "accesses:" + key.
func countingGet(c *restserver.Call) error {
	for i, arg := range c.Args {
		value, found, err := c.Tx.Get(arg.Key)
		if found && !strings.HasPrefix(arg.Key, "accesses:") {
			_, err = c.Tx.Incr("accesses:"+arg.Key, 1)
		}
		if err != nil {
			c.Fail(i, err)
		} else {
			c.Reply(i, value)
		}
	}
	return nil
}

func newServer(clk clock.Clock) (*restserver.Server, error) {
	return restserver.New(restserver.Options{
		Clock:      clk,
		Extensions: map[string]restserver.Extension{"overwriteIfEqual": overwriteIfEqual, "get": countingGet},
	})
}

func main() {
	cache, err := newServer(nil)
	if err != nil {
		log.Fatal(err)
	}
	defer cache.Close()
	server := &http.Server{Addr: "127.0.0.1:8080", Handler: cache, ReadTimeout: time.Minute}
	log.Print("listening on http://", server.Addr)
	log.Print(server.ListenAndServe())
}
