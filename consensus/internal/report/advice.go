package report

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/cometbft/cometbft/types"
)

const (
	// Advice rests on at least so many heights, and so much time.
	windowHeights = 100
	windowTime    = 10 * time.Second
	// adviceInterval is how often the same kind of advice is logged.
	adviceInterval = 10 * time.Minute

	// A node is being slowed if it loses more than this part of the time.
	slowedPart = 5
	// maxNamed is how many of those who slowed it are named.
	maxNamed = 5
)

// A window is the heights that a piece of advice rests on.
type window struct {
	since    time.Time
	heights  int
	advice   string
	loggedAt time.Time
}

// add counts a height, and says whether the window is full.
func (w *window) add(now time.Time) (full bool) {
	if w.heights == 0 {
		w.since = now
	}
	w.heights++
	return w.heights >= windowHeights && now.Sub(w.since) >= windowTime
}

// conclude ends a window with some advice, which may be empty.
func (r *Reporter) conclude(w *window, advice string) {
	now := r.clock.Now()
	w.heights, w.advice = 0, advice
	if advice != "" && now.Sub(w.loggedAt) >= adviceInterval {
		w.loggedAt = now
		r.Logger.Warn(advice)
	}
}

type attendance struct {
	window
	missed int
}

// CountCommit takes whether a commit has this validator's precommit, and how long it takes to answer a quorum.
func (r *Reporter) CountCommit(signed bool, lag time.Duration) {
	a := &r.attendance
	if !signed {
		a.missed++
	}
	if !a.add(r.clock.Now()) {
		return
	}
	advice := ""
	if 2*a.missed > a.heights {
		const step = 10 * time.Millisecond
		enough := (lag + lag/4).Truncate(step) + step
		advice = fmt.Sprintf("this validator is linked, but was missing from %d of the last %d commits, which an "+
			"application may jail it for: its precommits come too late. With consensus.timeout_commit at %v or more on "+
			"the other validators, they would be included", a.missed, a.heights, enough)
	}
	a.missed = 0
	r.conclude(&a.window, advice)
}

// Advice says that this validator misses most commits, if it does, and what would include it.
func (r *Reporter) Advice() string { return r.attendance.advice }

type slowdown struct {
	window
	lost   time.Duration
	causes map[string]int // by address: heights
}

// CountHeight takes the time that a height has lost to late proposals, split votes and further rounds, and whom this
// validator saw cause that.
func (r *Reporter) CountHeight(lost time.Duration, causes []types.Address) {
	s := &r.slowdown
	s.lost += lost
	if s.causes == nil {
		s.causes = map[string]int{}
	}
	for _, address := range causes {
		s.causes[address.String()]++
	}
	if !s.add(r.clock.Now()) {
		return
	}
	advice := ""
	if passed := r.clock.Now().Sub(s.since); s.lost > passed/slowedPart {
		advice = fmt.Sprintf("this node is being slowed: %d%% of the time of its last %d heights went to late "+
			"proposals, split votes and further rounds. %s", 100*s.lost/passed, s.heights, s.describeCauses())
	}
	s.lost, s.causes = 0, nil
	r.conclude(&s.window, advice)
}

func (s *slowdown) describeCauses() string {
	if len(s.causes) == 0 {
		return "It did not see who caused that: look at the links, and at the application's answers"
	}
	worstFirst := func(a, b string) int { return cmp.Or(cmp.Compare(s.causes[b], s.causes[a]), cmp.Compare(a, b)) }
	addresses := slices.SortedFunc(maps.Keys(s.causes), worstFirst)
	var named []string
	for _, address := range addresses[:min(len(addresses), maxNamed)] {
		named = append(named, fmt.Sprintf("%s at %d", address, s.causes[address]))
	}
	return "These validators were late or split the votes, at so many heights: " + strings.Join(named, ", ")
}

// Slowed says that this node is being slowed, if it is, and by whom.
func (r *Reporter) Slowed() string { return r.slowdown.advice }
