package voter

import (
	"slices"
	"time"

	"github.com/oortbft/oort/protocol/quorum"
	"github.com/oortbft/oort/protocol/rounds"
)

// waits times the machine's, and notes who was late.
type waits struct {
	*state
	open []wait

	// quorumAt is when the round's ACS had delivered a quorum of proposals, and punctual has those that were
	// delivered within a patience of that.
	quorumAt time.Time
	punctual quorum.Set
	// stragglers are the last of those, and straggled is how long after the quorum they came.
	stragglers quorum.Set
	straggled  time.Duration
	// outwaited are those whose proposals a wait has run out on, at this height.
	outwaited quorum.Set
	late      *quorum.Set // at the last height, once it has been looked up
}

type wait struct {
	rounds.Wait
	since time.Time
}

func (w wait) endsRound() bool { return w.Reason == rounds.ForPolka || w.Reason == rounds.ForAgreement }

func (w *waits) enterRound() {
	w.open, w.quorumAt, w.punctual = nil, time.Time{}, quorum.Set{}
	w.Peers.Measure(&w.Pace.Waits)
}

func (w *waits) add(announced rounds.Wait) {
	next := wait{Wait: announced, since: w.Clock.Now()}
	if next.endsRound() {
		w.open = slices.DeleteFunc(w.open, wait.endsRound)
		// This validator may have skipped timeout_commit on a precommit that the lead was never sent.
		if last := w.height.Last; last != nil {
			next.since = later(next.since, last.CommittedAt.Add(w.Pace.Waits.TimeoutCommit))
		}
	}
	w.open = append(w.open, next)
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}

func (w *waits) length(reason rounds.Reason) time.Duration {
	// What a proposal only names takes no time: it may not exist.
	lengths, bytes := &w.Pace.Waits, w.round.store.BodyBytes()
	switch reason {
	case rounds.ForStragglers:
		return lengths.ForStragglers()
	case rounds.ForAgreement:
		return lengths.ForAgreement(bytes)
	case rounds.ForPolka:
		return lengths.ForPolka(bytes)
	}
	return lengths.ForPolka(0)
}

// endOne ends a wait that has run out, and says whether there was any.
func (w *waits) endOne() bool {
	at := slices.IndexFunc(w.open, func(open wait) bool {
		// Asking for the lead's bodies is a step of this validator's own, which the machine does not see.
		since := later(open.since, w.round.askedLeadAt)
		return w.Clock.Reached(since.Add(w.length(open.Reason)))
	})
	if at < 0 {
		return false
	}
	over := w.open[at]
	w.open = slices.Delete(w.open, at, at+1)
	if over.Reason == rounds.ForStragglers {
		w.outwaited = w.outwaited.Union(w.machine.Awaited().Minus(w.machine.Delivered()))
	}
	w.machine.EndPatience(over.Wait)
	return true
}

// update tells the round's ACS to wait only for those who are linked, and have lately been prompt or have by now
// proposed.
func (w *waits) update() {
	h := w.height
	if w.round.number == 0 && h.FirstRound == rounds.ByLeader {
		return
	}
	w.notePunctual()
	if _, agreed := w.machine.Agreed(); agreed {
		return
	}
	if w.late == nil {
		late := w.Pace.Proposers.Late(h.Addresses)
		w.late = &late
	}
	overdue := w.late.Union(w.outwaited).Minus(w.machine.Delivered())
	present := w.Peers.Linked().Minus(overdue).With(h.Self)
	w.machine.SetAbsent(h.Validators.All().Minus(present))
}

func (w *waits) notePunctual() {
	delivered, now := w.machine.Delivered(), w.Clock.Now()
	if delivered == w.punctual || !w.height.Validators.IsQuorum(delivered) {
		return
	}
	if w.quorumAt.IsZero() {
		w.quorumAt = now
	}
	if now.Sub(w.quorumAt) < w.Pace.Waits.ForStragglers() {
		w.stragglers, w.straggled = delivered.Minus(w.punctual), now.Sub(w.quorumAt)
		w.punctual = delivered
	}
}
