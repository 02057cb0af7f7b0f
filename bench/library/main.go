// Command library measures cacher beside other Go caches in one run.
//
//	library [-rounds N] [-only REGEXP] [-shared-keys] [-trace FILE] [SECTION...]
//
// The sections are speed, exact, memory, stalls, lateness, hits, growth, idle and
// clock. Without any it runs them all; hits needs -trace.
package main

import (
	"flag"
	"fmt"
	"log"
	"os"
	"runtime"
	"runtime/pprof"
	"slices"
	"strconv"
)

var (
	rounds     = flag.Int("rounds", 7, "rounds to take the median of")
	only       = flag.String("only", "", "measure only the jobs whose name matches")
	trace      = flag.String("trace", "", "a trace in the ARC paper's format, plain or .gz")
	sharedKeys = flag.Bool("shared-keys", false, "use the very strings that were stored, whose bytes need no comparing, as keys")
	profile    = flag.String("cpuprofile", "", "write a CPU profile to this file")
)

type section struct {
	name string
	run  func()
}

var sections = []section{
	{"speed", speed}, {"exact", exact}, {"memory", memory}, {"stalls", stalls}, {"lateness", lateness},
	{"hits", hitRatio}, {"growth", growth}, {"idle", idle}, {"clock", fakeClock},
}

func main() {
	flag.Parse()
	for _, name := range flag.Args() {
		if !slices.ContainsFunc(sections, func(s section) bool { return s.name == name }) {
			log.Fatalf("unknown section %q", name)
		}
	}
	if *profile != "" {
		check(pprof.StartCPUProfile(must(os.Create(*profile))))
		defer pprof.StopCPUProfile()
	}
	fmt.Printf("%s %s/%s, %d CPUs\n", runtime.Version(), runtime.GOOS, runtime.GOARCH, runtime.GOMAXPROCS(0))
	for _, s := range sections {
		if flag.NArg() == 0 || slices.Contains(flag.Args(), s.name) {
			s.run()
		}
	}
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func makeKeys(n int) []string {
	keys := make([]string, n)
	for i := range keys {
		keys[i] = "key:" + strconv.Itoa(i)
	}
	return keys
}
