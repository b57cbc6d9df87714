// Package beat lines up a process's periodic work. Most of what an idle node costs is being woken, so
// whatever polls does so on the same beat.
package beat

import "time"

// Interval is the time between beats.
const Interval = 300 * time.Millisecond

var first = time.Now()

// Until is the time to the next beat whose number is a multiple of every.
func Until(every int) time.Duration {
	period := time.Duration(every) * Interval
	return period - (time.Since(first)%period+period)%period
}
