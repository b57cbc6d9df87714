package consensus

import (
	"errors"
	"fmt"
	"slices"

	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/consensus/internal/assembly"
	"github.com/oortbft/oort/consensus/internal/bodies"
	"github.com/oortbft/oort/internal/message"
	"github.com/oortbft/oort/internal/panics"
	"github.com/oortbft/oort/protocol/acs"
	"github.com/oortbft/oort/protocol/rounds"
)

// maxRejections is how many rounds in a row the application may accept nothing before that is trouble.
const maxRejections = 3

// findCandidate assembles the proposals that a later round's ACS has chosen.
func (v *voter) findCandidate() bool {
	if !v.machine.NeedsCandidate() {
		return false
	}
	agreed, _ := v.machine.Agreed()
	name := v.assemble(v.agreedProposals(agreed))
	if v.err == nil {
		v.machine.Candidate(name)
	}
	return v.err == nil
}

// agreedProposals lists them by proposer, with nil for those left out.
func (v *voter) agreedProposals(agreed acs.Output) []*bodies.Proposal {
	proposals := make([]*bodies.Proposal, v.h.validators.Len())
	for _, chosen := range agreed.Proposals {
		// An honest validator echoed each, so each is a hash unless too many are faulty.
		var hash message.Hash
		copy(hash[:], chosen.Value)
		proposals[chosen.Proposer] = v.round.store.Proposal(hash)
	}
	return proposals
}

// assemble makes and holds the block of some whole proposals. It returns no name if there is none.
func (v *voter) assemble(proposals []*bodies.Proposal) rounds.Name {
	h, r := v.h, v.round
	input := assembly.Input{
		State: h.state, Height: h.number, Round: r.number, Validators: h.validators, Limits: h.limits,
		Rule: assembly.Rule(v.config.Merge), Body: r.store.Body,
	}
	for proposer, proposal := range proposals {
		if proposal != nil {
			input.Chosen = append(input.Chosen, assembly.Proposal{Proposer: proposer, Manifest: proposal.Manifest})
		}
	}
	var block *assembly.Block
	err := panics.Catch(func() (err error) {
		if block, err = assembly.Assemble(input, judge{v}); err != nil {
			return err
		}
		return v.hold(block)
	})
	switch {
	case errors.Is(err, assembly.ErrRejected):
		if v.rejections++; v.rejections >= maxRejections {
			v.reportTrouble(h, fmt.Sprintf("at height %d the application rejected every proposal, round after round, even its own: ProcessProposal "+
				"must accept what PrepareProposal returns. Mend the application, or restart the node to empty its mempool", h.number))
		}
	case errors.Is(err, assembly.ErrNoHistory), v.stop(fmt.Sprintf("assembling block %d", h.number), err):
	default:
		v.rejections = 0
		return nameOf(block.ID)
	}
	return ""
}

// A judge answers assembly's questions.
type judge struct{ v *voter }

func (j judge) LastCommit(encoded []byte) (*types.Commit, error) {
	last := j.v.h.last
	if last == nil {
		if len(encoded) > 0 {
			return nil, errors.New("the first block can have none")
		}
		return &types.Commit{}, nil
	}
	commit, err := last.Rival(encoded, false)
	if err != nil {
		return nil, err
	}
	return commit.ToCommit(), nil
}

func (j judge) Evidence(list types.EvidenceList) error {
	if slices.ContainsFunc(list, func(item types.Evidence) bool { return item.Height() < j.v.records.history }) {
		return assembly.ErrNoHistory
	}
	return j.v.checkEvidence(list)
}

func (j judge) CannotLead(proposer int, reason error) {
	if j.v.err == nil {
		j.v.accuse(j.v.h.number, j.v.h.addressOf(proposer), faultBadProposal, reason)
	}
}

func (j judge) Returns(block *types.Block, hashes []message.Hash) (bool, error) {
	h := j.v.h
	isRef := func(hash message.Hash, ref message.TxRef) bool { return hash == ref.Hash }
	if own := j.v.round.sent[h.self]; own != nil && own.Manifest != nil && slices.EqualFunc(hashes, own.Manifest.Txs, isRef) {
		return true, nil
	}
	if h.last != nil && !h.last.Usable() {
		return false, nil // there are no extensions to show it
	}
	_, unchanged, err := j.v.app.prepare(h, block.Txs.ToSliceOfBytes(), block.Evidence, block.Time)
	return unchanged, err
}

func (j judge) Accepts(block *types.Block) (bool, error) { return j.v.app.process(j.v.h, block) }
