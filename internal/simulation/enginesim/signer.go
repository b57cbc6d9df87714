package enginesim

import (
	"cmp"
	"errors"

	"github.com/cometbft/cometbft/crypto"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"
)

// A signer keeps the rules of CometBFT's file signer, on a simulated disk.
type signer struct {
	machine *machine
	last    cmtproto.Vote // a proposal too, by its type
	// unreachable makes it refuse everything.
	unreachable bool
}

func (s *signer) GetPubKey() (crypto.PubKey, error) { return s.machine.key.PubKey(), nil }

func (s *signer) SignProposal(chainID string, proposal *cmtproto.Proposal) error {
	step := &cmtproto.Vote{Type: proposal.Type, Height: proposal.Height, Round: proposal.Round, BlockID: proposal.BlockID}
	err := s.sign(step, types.ProposalSignBytes(chainID, proposal))
	proposal.Signature = step.Signature
	return err
}

func (s *signer) SignVote(chainID string, vote *cmtproto.Vote) error {
	m := s.machine
	err := s.sign(vote, types.VoteSignBytes(chainID, vote))
	if err == nil && vote.Type == cmtproto.PrecommitType && m.world.params.ABCI.VoteExtensionsEnabled(vote.Height) {
		vote.ExtensionSignature, err = m.key.Sign(types.VoteExtensionSignBytes(chainID, vote))
	}
	return err
}

func compareSteps(a, b *cmtproto.Vote) int {
	const steps = cmtproto.ProposalType // its number is the highest, and its step the first
	return cmp.Or(cmp.Compare(a.Height, b.Height), cmp.Compare(a.Round, b.Round), cmp.Compare(a.Type%steps, b.Type%steps))
}

func (s *signer) sign(vote *cmtproto.Vote, signBytes []byte) (err error) {
	m := s.machine
	switch order := compareSteps(vote, &s.last); {
	case s.unreachable:
		return errors.New("the signer is unreachable")
	case order < 0:
		return errors.New("height, round or step regression")
	case order > 0:
		if vote.Signature, err = m.key.Sign(signBytes); err != nil {
			return err
		}
		if err := m.disk.write(); err != nil {
			panic(err) // as the file signer does
		}
		if s.last = *vote; vote.Type == cmtproto.PrecommitType {
			m.world.checker.precommitted(m, vote)
		}
		if err := m.disk.write(); err != nil {
			panic(err) // the signature is on disk and nowhere else
		}
	case string(vote.BlockID.Hash) != string(s.last.BlockID.Hash):
		if m.forgotten < vote.Height {
			m.world.checker.blame(m, "asked its signer for a second block at height %d, round %d", vote.Height, vote.Round)
		}
		return errors.New("conflicting data")
	default:
		vote.Timestamp, vote.Signature = s.last.Timestamp, s.last.Signature
	}
	return nil
}
