package pace

import (
	"maps"
	"slices"
	"time"

	"github.com/oortbft/oort/protocol/quorum"
)

// A member of the vector can delay or spoil round 0 by hiding from fewer than a witness, which no median
// shows. So each vote names those who held it up, and when this validator has lost time, it charges on
// one voter's word. The voter may be lying, and pays half as much unless a witness says the same. Only a
// member can cost time, so the guilty one's debt grows fastest, until it is a member no more.

type voting struct {
	lastOutstanding      quorum.Set // the last members to be waited for
	votedAt              time.Time
	prevotes, precommits arrivals
	complaints           map[int]complaint // by voter
}

type complaint struct {
	against quorum.Set
	waited  time.Duration
}

// arrivals are those of one step's votes, by voter.
type arrivals map[int]time.Time

// reached is when there was enough power, or zero.
func (a arrivals) reached(validators *quorum.Validators, enough func(int64) bool) time.Time {
	var power int64
	for _, voter := range slices.SortedFunc(maps.Keys(a), func(x, y int) int { return a[x].Compare(a[y]) }) {
		if power += validators.PowerOf(voter); enough(power) {
			return a[voter]
		}
	}
	return time.Time{}
}

// late are the voters that came after a witness had, or never.
func (a arrivals) late(validators *quorum.Validators) quorum.Set {
	witnessAt := a.reached(validators, validators.IsWitnessPower)
	return quorum.Where(validators.Len(), func(voter int) bool {
		at, arrived := a[voter]
		return len(a) > 0 && (!arrived || at.After(witnessAt))
	})
}

// lost is how much sooner there would have been a quorum, had these voters not been held up. A voter that
// was not needed has lost nobody anything, whatever it says.
func (a arrivals) lost(validators *quorum.Validators, complaints map[int]complaint, now time.Time) time.Duration {
	witnessAt, quorumAt := a.reached(validators, validators.IsWitnessPower), a.reached(validators, validators.IsQuorumPower)
	if quorumAt.IsZero() {
		return 0
	}
	sooner := maps.Clone(a)
	for voter, c := range complaints {
		at, arrived := a[voter]
		if !arrived {
			at = now
		}
		sooner[voter] = at.Add(-min(c.waited, max(0, at.Sub(witnessAt))))
	}
	return quorumAt.Sub(sooner.reached(validators, validators.IsQuorumPower))
}

// Vote ends the waiting for proposals, and returns whom this validator's vote should name.
func (h *Height) Vote(now time.Time) (heldUpBy quorum.Set, waited time.Duration) {
	if h.votedAt = now; h.waited > h.budget.slack() {
		heldUpBy, waited = h.lastOutstanding.Minus(quorum.SetOf(h.Self)), h.waited
	}
	h.waitFor(quorum.Set{}, 0, now)
	return heldUpBy, waited
}

// HearComplaint takes what another validator's vote says held it up.
func (h *Height) HearComplaint(voter int, heldUpBy quorum.Set, waited time.Duration) {
	if voter != h.Self && !heldUpBy.IsEmpty() {
		h.complaints[voter] = complaint{heldUpBy, waited}
	}
}

// HearPrevote times a validator's prevote in round 0.
func (h *Height) HearPrevote(voter int, now time.Time) { h.prevotes[voter] = now }

// HearPrecommit times its precommit.
func (h *Height) HearPrecommit(voter int, now time.Time) { h.precommits[voter] = now }

// Succeeded charges for the time that a round 0 which committed has lost through voters that were held up,
// or that voted another vector and so had to fetch the block. Those accuse the members that they differ on.
func (h *Height) Succeeded(members, prevoters quorum.Set, dissenters map[int]quorum.Set, now time.Time) {
	for voter, against := range dissenters {
		h.complaints[voter] = complaint{against, never}
	}
	if len(h.complaints) == 0 {
		return
	}
	maps.DeleteFunc(h.prevotes, func(voter int, _ time.Time) bool { return !prevoters.Has(voter) })
	accused, late := map[int]quorum.Set{}, h.prevotes.late(h.Validators).Union(h.precommits.late(h.Validators))
	for voter, c := range h.complaints {
		if late.Has(voter) {
			accused[voter] = c.against.Intersect(members)
		}
	}
	if lost := h.prevotes.lost(h.Validators, h.complaints, now) + h.precommits.lost(h.Validators, h.complaints, now); lost > h.budget.slack() {
		h.blame(accused, min(lost, 2*h.budget.Patience()))
	}
}

// Failed charges for a round 0 that was given up. Each voter accuses the members that its vector leaves out
// or has another manifest for. With no such voter the fault lies in the block, and so with the lead.
func (h *Height) Failed(accused map[int]quorum.Set, lead int, now time.Time) {
	if h.votedAt.IsZero() {
		return
	}
	cost := min(now.Sub(h.votedAt), 2*h.budget.Patience()) + laterRoundSpans*h.budget.span
	if len(accused) == 0 {
		h.charge(lead, cost)
	} else {
		h.blame(accused, cost)
	}
}

// blame weighs each voter's word by its power, against the weightiest of them.
func (h *Height) blame(accused map[int]quorum.Set, cost time.Duration) {
	var most int64
	for voter := range accused {
		most = max(most, h.Validators.PowerOf(voter))
	}
	word := func(voter int) time.Duration {
		return time.Duration(float64(cost) * float64(h.Validators.PowerOf(voter)) / float64(most))
	}
	shares, accusers := make([]time.Duration, len(h.accounts)), make([]quorum.Set, len(h.accounts))
	for voter, against := range accused {
		for i := range against.Members() {
			shares[i], accusers[i] = shares[i]+word(voter)/time.Duration(against.Len()), accusers[i].With(voter)
		}
	}
	var doubted quorum.Set
	for i, share := range shares {
		// What this validator has itself waited for it is the same time, and is charged already.
		due := min(share, cost) - h.charged[i]
		if h.charge(i, due); due > 0 && !h.Validators.IsWitness(accusers[i]) {
			doubted = doubted.Union(accusers[i])
		}
	}
	for voter := range doubted.Members() {
		h.charge(voter, word(voter)/2)
	}
}
