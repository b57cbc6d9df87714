package consensus

import (
	"bytes"
	"math"
	"time"

	"github.com/cometbft/cometbft/crypto"
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/consensus/internal/chain"
	"github.com/oortbft/oort/consensus/internal/voter"
	"github.com/oortbft/oort/internal/wire"
)

// The ways in which a node comes by a block.
const (
	ByQuickRound   = "quick_round" // round 0 by a leader
	ByEarlyRound   = "early_round"
	ByMainProtocol = "main_protocol"
	ByFetch        = "fetched" // a peer supplied the block, so this node saw no proposals chosen
)

// A Decision tells how one height was decided, as this node saw it.
type Decision struct {
	Height int64  `json:"height"`
	How    string `json:"how"`
	// CommitRound is the round of the block's commit, from 0.
	CommitRound int32 `json:"commit_round"`
	// Round is the early round, or the main protocol's phase, that decided within a commit round that
	// ran the ACS. Both count from 1.
	Round int32 `json:"round"`
	// Duration runs from the height's first proposal to its commit.
	Duration time.Duration `json:"duration"`
	// Proposals has an entry for each validator, in the set's order, unless the block was fetched.
	Proposals []ProposalOutcome `json:"proposals"`
}

// A ProposalOutcome is what became of one validator's proposal.
type ProposalOutcome struct {
	Validator types.Address `json:"validator"`
	Chosen    bool          `json:"chosen"`
	Lead      bool          `json:"lead"`
	// Txs counts the transactions that a chosen proposal named.
	Txs int32 `json:"txs"`
}

// describe adds what this validator saw of the choice, if anything.
func (d *Decision) describe(h *chain.Height, lead types.Address, outcome voter.Outcome) {
	switch {
	case len(outcome.Chosen) == 0:
		return
	case outcome.EarlyRound > 0:
		d.How, d.Round = ByEarlyRound, int32(outcome.EarlyRound)
	case outcome.Phase > 0:
		d.How, d.Round = ByMainProtocol, int32(outcome.Phase)
	default:
		d.How = ByQuickRound
	}
	d.Proposals = make([]ProposalOutcome, h.Validators.Len())
	for i := range d.Proposals {
		d.Proposals[i] = ProposalOutcome{Validator: h.Address(i), Lead: bytes.Equal(h.Address(i), lead)}
	}
	for _, chosen := range outcome.Chosen {
		proposal := &d.Proposals[chosen.Proposer]
		proposal.Chosen = true
		if chosen.Manifest != nil {
			proposal.Txs = int32(len(chosen.Txs))
		}
	}
}

// encode gives the form in which the records hold a decision.
func (d *Decision) encode() []byte {
	var w wire.Writer
	w.Bytes([]byte(d.How))
	w.Int(int(d.Round))
	w.Int64(int64(d.Duration))
	w.Int(len(d.Proposals))
	for _, proposal := range d.Proposals {
		w.Fixed(proposal.Validator)
		w.Bool(proposal.Chosen)
		w.Bool(proposal.Lead)
		w.Int(int(proposal.Txs))
	}
	if d.CommitRound > 0 {
		w.Int(int(d.CommitRound) - 1)
	}
	return w
}

func decodeDecision(height int64, stored []byte) (Decision, bool) {
	r := wire.NewReader(stored)
	decision := Decision{
		Height:   height,
		How:      string(r.Bytes(math.MaxInt8)),
		Round:    int32(r.Int(math.MaxInt32)),
		Duration: time.Duration(r.Int64(math.MaxInt64)),
	}
	for range r.Count(types.MaxVotesCount, crypto.AddressSize) {
		decision.Proposals = append(decision.Proposals, ProposalOutcome{
			Validator: r.Fixed(crypto.AddressSize),
			Chosen:    r.Bool(),
			Lead:      r.Bool(),
			Txs:       int32(r.Int(math.MaxInt32)),
		})
	}
	if r.Len() > 0 {
		decision.CommitRound = 1 + int32(r.Int(math.MaxInt32-1))
	}
	return decision, r.Finish() == nil
}
