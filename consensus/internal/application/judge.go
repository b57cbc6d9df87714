package application

import (
	"errors"
	"slices"

	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/consensus/internal/assembly"
	"github.com/oortbft/oort/consensus/internal/chain"
	"github.com/oortbft/oort/internal/message"
	"github.com/oortbft/oort/internal/panics"
)

// A Choice is the proposals to make a block of.
type Choice struct {
	Round     int
	Proposals []assembly.Proposal
	Body      func(message.Hash) []byte
	// Own is this validator's own list in the round, which its PrepareProposal has returned.
	Own []message.TxRef
	// CannotLead is told why a proposal makes no valid block.
	CannotLead func(proposer int, reason error)
}

// Assemble makes the block of a choice. It may return assembly's errors.
func (a *App) Assemble(h *chain.Height, choice Choice) (block *assembly.Block, err error) {
	input := assembly.Input{
		State:      h.State,
		Height:     h.Number,
		Round:      choice.Round,
		Validators: h.Validators,
		Limits:     h.Limits,
		Rule:       h.Merge,
		Chosen:     choice.Proposals,
		Body:       choice.Body,
	}
	j := &judge{app: a, height: h, choice: choice}
	err = panics.Catch(func() (err error) {
		block, err = assembly.Assemble(input, j)
		return err
	})
	if j.failure != nil {
		return nil, j.failure
	}
	return block, err
}

// A judge answers assembly's questions.
type judge struct {
	app     *App
	height  *chain.Height
	choice  Choice
	failure error // this node's own, for which no proposer is to blame
}

func (j *judge) LastCommit(encoded []byte) (*types.Commit, error) {
	last := j.height.Last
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

func (j *judge) Evidence(list types.EvidenceList) error {
	err := j.app.CheckEvidence(j.height, list)
	if errors.Is(err, ErrUnreadable) {
		j.failure = err
	}
	return err
}

func (j *judge) CannotLead(proposer int, reason error) {
	if j.failure == nil {
		j.choice.CannotLead(proposer, reason)
	}
}

func (j *judge) Returns(block *types.Block, hashes []message.Hash) (bool, error) {
	names := func(hash message.Hash, ref message.TxRef) bool { return hash == ref.Hash }
	if len(hashes) > 0 && slices.EqualFunc(hashes, j.choice.Own, names) {
		return true, nil
	}
	if !j.height.CanBuild() {
		return false, nil // there are no extensions to show it
	}
	_, unchanged, err := j.app.Prepare(j.height, block.Txs.ToSliceOfBytes(), block.Evidence, block.Time)
	return unchanged, err
}

func (j *judge) Accepts(block *types.Block) (bool, error) { return j.app.Process(j.height, block) }
