// Package cputime is the clock by which the simulators measure a validator's work.
package cputime

import (
	"time"

	"golang.org/x/sys/unix"
)

// Thread is the CPU time of this thread, which other work on the machine does not add to. The goroutine
// must be locked to its thread between two readings.
func Thread() time.Duration {
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_THREAD_CPUTIME_ID, &now) // it fails only for a clock that does not exist
	return time.Duration(now.Nano())
}
