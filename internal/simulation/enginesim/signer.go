package enginesim

import (
	"errors"

	"github.com/cometbft/cometbft/crypto"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"
)

// A signer keeps the rules of CometBFT's file signer, on a simulated disk.
type signer struct {
	machine *machine
	last    cmtproto.Vote
}

func (s *signer) GetPubKey() (crypto.PubKey, error) { return s.machine.key.PubKey(), nil }

func (s *signer) SignProposal(string, *cmtproto.Proposal) error {
	return errors.New("the engine signs no proposals")
}

func (s *signer) SignVote(chainID string, vote *cmtproto.Vote) (err error) {
	m := s.machine
	switch {
	case vote.Height < s.last.Height || (vote.Height == s.last.Height && vote.Round < s.last.Round):
		return errors.New("height or round regression")
	case vote.Height > s.last.Height || vote.Round > s.last.Round:
		if vote.Signature, err = m.key.Sign(types.VoteSignBytes(chainID, vote)); err != nil {
			return err
		}
		if err := m.disk.write(); err != nil {
			panic(err) // as the file signer does
		}
		s.last = *vote
		m.world.checker.signed(m, vote)
		if err := m.disk.write(); err != nil {
			panic(err) // the signature is on disk and nowhere else
		}
	case string(vote.BlockID.Hash) != string(s.last.BlockID.Hash):
		m.world.checker.blame(m, "asked its signer for a second block at height %d", vote.Height)
		return errors.New("conflicting data")
	default:
		vote.Timestamp, vote.Signature = s.last.Timestamp, s.last.Signature
	}
	if m.world.params.ABCI.VoteExtensionsEnabled(vote.Height) {
		vote.ExtensionSignature, err = m.key.Sign(types.VoteExtensionSignBytes(chainID, vote))
	}
	return err
}
