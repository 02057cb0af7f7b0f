package main

import (
	"os"
	"syscall"
)

var systemSignals = []os.Signal{syscall.SIGSYS, syscall.Signal(16)} // SIGSTKFLT, which not every architecture names
