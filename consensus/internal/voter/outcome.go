package voter

import (
	"bytes"
	"time"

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
	v.reportTime(causes, commitRound)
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
		// While it catches up, this validator does not know who was linked at the time.
		Awaited: !v.proposals.dueAt.IsZero() && v.Peers.Linked().Has(owner),
		Led:     bytes.Equal(block.ProposerAddress, h.Address(owner)),
		Failed:  commitRound > 0,
	})
}

// reportTime counts as lost what a troubled height took beyond a calm one.
func (v *Voter) reportTime(causes quorum.Set, commitRound int32) {
	h, waits := v.height, &v.Pace.Waits
	if v.proposals.dueAt.IsZero() {
		return
	}
	took, lost := v.Clock.Now().Sub(v.proposals.dueAt), time.Duration(0)
	if commitRound > 0 || !causes.IsEmpty() {
		delays := time.Duration(leaderDelays)
		if h.FirstRound == rounds.ByAgreement {
			delays = agreementDelays
		}
		lost = max(0, took-delays*waits.RoundTrip()/2-waits.Application())
	}
	v.Report.CountHeight(took, lost, h.AddressesIn(causes.Minus(quorum.SetOf(h.Self))))
}
