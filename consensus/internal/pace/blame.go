package pace

import (
	"time"

	"github.com/oortbft/oort/protocol/quorum"
)

// A member of the vector can delay or spoil round 0 by hiding from fewer than a witness, which no median
// shows. So each vote names those who held it up, and when this validator has lost time, it charges on
// one voter's word. The voter may be lying, and pays half as much unless a witness says the same. Only a
// member can cost time, so the guilty one's debt grows fastest, until it is a member no more.

type voting struct {
	lastOutstanding   quorum.Set // the last members to be waited for
	votedAt           time.Time
	polkaAt           time.Time
	votes, precommits tally
	complaints        []complaint
}

// A tally times a witness. The wait from there to a quorum is what a few late voters cost.
type tally struct {
	voters    quorum.Set
	witnessAt time.Time
}

func (t *tally) add(voter int, validators *quorum.Validators, now time.Time) {
	if t.voters = t.voters.With(voter); t.witnessAt.IsZero() && validators.IsWitness(t.voters) {
		t.witnessAt = now
	}
}

func (t *tally) waitedUntil(quorumAt time.Time) time.Duration {
	if t.witnessAt.IsZero() {
		return 0
	}
	return max(0, quorumAt.Sub(t.witnessAt))
}

type complaint struct {
	voter   int
	against quorum.Set
	waited  time.Duration
	at      time.Time
}

// Vote ends the waiting for proposals, and returns whom this validator's vote should name.
func (h *Height) Vote(now time.Time) (heldUpBy quorum.Set, waited time.Duration) {
	if h.votedAt = now; h.waited > h.budget.slack() {
		heldUpBy, waited = h.lastOutstanding.Minus(quorum.SetOf(h.Self)), h.waited
	}
	h.waitFor(quorum.Set{}, 0, now)
	return heldUpBy, waited
}

// HearVote times a validator's vote in round 0, this validator's own too.
func (h *Height) HearVote(voter int, heldUpBy quorum.Set, waited time.Duration, now time.Time) {
	h.votes.add(voter, h.Validators, now)
	if voter != h.Self && !heldUpBy.IsEmpty() {
		h.complaints = append(h.complaints, complaint{voter, heldUpBy, waited, now})
	}
}

// HearPrecommit times a validator's precommit in round 0.
func (h *Height) HearPrecommit(voter int, now time.Time) { h.precommits.add(voter, h.Validators, now) }

// Polka notes that round 0 has one here.
func (h *Height) Polka(now time.Time) {
	if h.polkaAt.IsZero() {
		h.polkaAt = now
	}
}

// Succeeded charges for the time that a round 0 which committed has lost through voters that were held up,
// or that voted another vector and so had to fetch the block. Those accuse the members that they differ on.
func (h *Height) Succeeded(members quorum.Set, dissenters map[int]quorum.Set, now time.Time) {
	if h.polkaAt.IsZero() {
		return
	}
	var cost time.Duration
	accused, slack := map[int]quorum.Set{}, h.budget.slack()
	accuse := func(voter int, against quorum.Set, lost time.Duration) {
		if lost > slack {
			cost, accused[voter] = max(cost, lost), against.Intersect(members)
		}
	}
	for _, c := range h.complaints {
		if couldHaveCounted := c.at.Sub(h.polkaAt)-slack < c.waited; couldHaveCounted {
			accuse(c.voter, c.against, min(c.waited, h.votes.waitedUntil(h.polkaAt)+h.precommits.waitedUntil(now)))
		}
	}
	for voter, against := range dissenters {
		accuse(voter, against, h.precommits.waitedUntil(now))
	}
	h.blame(accused, min(cost, 2*h.budget.Patience()))
}

// Failed charges for a round 0 that was given up. Each voter accuses the members that its vector leaves out
// or has another manifest for. With no such voter the fault lies in the block, and so with the lead.
func (h *Height) Failed(accused map[int]quorum.Set, lead int, now time.Time) {
	if h.votedAt.IsZero() {
		return
	}
	cost := min(now.Sub(h.votedAt), 2*h.budget.Patience()) + laterRoundSpans*h.budget.span
	if !h.blame(accused, cost) {
		h.charge(lead, cost)
	}
}

// blame says whether anyone was accused.
func (h *Height) blame(accused map[int]quorum.Set, cost time.Duration) (anyone bool) {
	shares, accusers := make([]time.Duration, len(h.accounts)), make([]quorum.Set, len(h.accounts))
	for voter, against := range accused {
		for i := range against.Members() {
			shares[i] += cost / time.Duration(against.Len())
			accusers[i], anyone = accusers[i].With(voter), true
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
		h.charge(voter, cost/2)
	}
	return anyone
}
