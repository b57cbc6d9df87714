package pace

import "time"

const (
	// A validator's attendance is judged over at least so many commits, and so much time.
	windowCommits = 100
	windowTime    = 10 * time.Second
	// maxLag is the most that a linked validator is taken to lag by. More is a partition or a restart.
	maxLag = 5 * time.Second
)

// Attendance tells a validator that is missing from most commits, which applications jail for.
type Attendance struct {
	entered [4096]entry // by height

	since           time.Time
	commits, missed int
	lags            time.Duration
}

type entry struct {
	height int64
	at     time.Time
}

// Enter notes when this node came to a height.
func (a *Attendance) Enter(height int64, now time.Time) {
	a.entered[height%int64(len(a.entered))] = entry{height, now}
}

// Lag is how far behind a peer is that has just announced a height, given this node's own.
func (a *Attendance) Lag(theirs, own int64, now time.Time) time.Duration {
	if e := a.entered[theirs%int64(len(a.entered))]; e.height == theirs {
		return max(0, now.Sub(e.at))
	} else if theirs < own {
		return 2 * maxLag
	}
	return 0
}

// A Verdict says that a validator missed most commits, and the least time between blocks that would include it.
type Verdict struct {
	Commits, Missed int
	Interval        time.Duration
}

// Count takes one commit, and the lag that the other validators report for this one. At the end of a
// window it says so, and returns a verdict if attendance was poor.
func (a *Attendance) Count(signed bool, lag time.Duration, now time.Time) (verdict *Verdict, ended bool) {
	if lag > maxLag {
		return nil, false
	}
	if a.commits++; a.commits == 1 {
		a.since = now
	}
	if !signed {
		a.missed, a.lags = a.missed+1, a.lags+lag
	}
	if a.commits < windowCommits || now.Sub(a.since) < windowTime {
		return nil, false
	}
	if 2*a.missed > a.commits {
		const step = 10 * time.Millisecond
		verdict = &Verdict{a.commits, a.missed, (a.lags / time.Duration(a.missed) * 5 / 4).Truncate(step) + step}
	}
	a.commits, a.missed, a.lags = 0, 0, 0
	return verdict, true
}
