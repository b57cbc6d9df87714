package voter

import (
	"bytes"

	"github.com/oortbft/oort/consensus/internal/assembly"
	"github.com/oortbft/oort/consensus/internal/chain"
	"github.com/oortbft/oort/consensus/internal/pace"
	"github.com/oortbft/oort/protocol/quorum"
	"github.com/oortbft/oort/protocol/rounds"
)

// A calm height takes so many message delays, under a leader and by agreement with some down.
const (
	leaderDelays    = 3
	agreementDelays = 8
)

// An Outcome is how a block was decided, as far as this validator saw.
type Outcome struct {
	// Chosen is empty if it saw no proposals chosen. A manifest is nil if it has not arrived.
	Chosen []assembly.Proposal
	// EarlyRound or Phase says where an ACS decided, if one did.
	EarlyRound, Phase int
}

// Conclude learns from a block that has been committed in a round. It must come before the block is executed.
func (v *Voter) Conclude(block *assembly.Block, commitRound int32) Outcome {
	outcome := v.outcome(block, commitRound)
	v.Proposer.Learn(block.Block, v.round.awaitedTxs())
	v.waits.notePunctual()
	if !v.waits.quorumAt.IsZero() {
		v.Pace.Proposers.Note(v.height.Addresses, v.waits.punctual)
	}

	causes := v.waits.outwaited
	if outcome.EarlyRound > 1 || (outcome.Phase > 0 && v.height.EarlyRounds > 0) {
		causes = causes.Union(v.machine.Contested())
	}
	if v.noteTurn(block, commitRound) {
		causes = causes.With(v.height.Leads[0])
	}
	v.reportTime(block, commitRound, causes)
	return outcome
}

func (v *Voter) outcome(block *assembly.Block, commitRound int32) Outcome {
	r := v.round
	if int32(r.number) != commitRound {
		return Outcome{}
	}
	if agreed, ok := v.machine.Agreed(); ok {
		return Outcome{Chosen: v.blocks.chosen(agreed), EarlyRound: agreed.EarlyRound, Phase: agreed.Phase}
	}
	lead := chain.IndexOf(v.height.State.Validators, block.ProposerAddress)
	if !v.proposals.hasLeader() || lead == chain.NotValidator || r.proposals[lead] == nil {
		return Outcome{}
	}
	return Outcome{Chosen: []assembly.Proposal{{Proposer: lead, Manifest: r.proposals[lead].Manifest}}}
}

// noteTurn says whether the validator whose turn it was has missed it.
func (v *Voter) noteTurn(block *assembly.Block, commitRound int32) (missed bool) {
	h := v.height
	if h.FirstRound != rounds.ByLeader {
		return false
	}
	owner := h.Leads[0]
	v.Pace.Turns.Keep(func(address string) bool { return h.Known[address] })
	return v.Pace.Turns.Note(pace.Turn{
		Height: h.Number,
		Owner:  h.Addresses[owner],
		// If another has led in this validator's place, the others are passing it over. To do so too would make
		// it miss again when they stop.
		Awaited: v.proposals.awaitedOwner && (owner != h.Self || commitRound > 0),
		Led:     bytes.Equal(block.ProposerAddress, h.Address(owner)),
		Failed:  commitRound > 0,
	})
}

// reportTime counts as lost what a height took beyond a calm one. If nothing went wrong in it, that is at most the
// time spent waiting for a proposal, since large blocks take longer too.
func (v *Voter) reportTime(block *assembly.Block, commitRound int32, causes quorum.Set) {
	h, waits := v.height, &v.Pace.Waits
	if v.proposals.dueAt.IsZero() {
		return
	}
	calm, waited, awaited := agreementDelays*waits.RoundTrip()/2, v.waits.straggled, v.waits.stragglers
	if h.FirstRound == rounds.ByLeader {
		calm, waited = leaderDelays*waits.RoundTrip()/2, v.proposals.leadTook-waits.ForStragglers()
		awaited = quorum.Where(len(h.Addresses), func(i int) bool { return h.Addresses[i] == string(block.ProposerAddress) })
	}
	lost := v.Clock.Now().Sub(v.proposals.dueAt) - calm - waits.Application()
	if commitRound == 0 && causes.IsEmpty() {
		lost, causes = min(lost, waited), awaited
	}
	if lost <= 0 {
		lost, causes = 0, quorum.Set{}
	}
	v.Report.CountHeight(lost, h.AddressesIn(causes.Minus(quorum.SetOf(h.Self))))
}
