package signers

import (
	"sync"

	"github.com/cometbft/cometbft/crypto"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"
)

// TMKMS follows tmkms's src/chain/state.rs. It remembers only its last position and block. Unlike CometBFT's
// file signer it refuses a second block in a round even at a later step, and signs a repeat afresh, with
// the new timestamp.
type TMKMS struct {
	key crypto.PrivKey

	mu    sync.Mutex
	last  Position
	block string
}

// NewTMKMS returns one that has signed nothing.
func NewTMKMS(key crypto.PrivKey) *TMKMS { return &TMKMS{key: key} }

// GetPubKey implements types.PrivValidator.
func (s *TMKMS) GetPubKey() (crypto.PubKey, error) { return s.key.PubKey(), nil }

// Last is the position of the latest signature.
func (s *TMKMS) Last() Position {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.last
}

// SignVote implements types.PrivValidator.
func (s *TMKMS) SignVote(chainID string, vote *cmtproto.Vote) error {
	if err := s.advance(positionOf(vote), blockKey(vote.BlockID)); err != nil {
		return err
	}
	return signVote(s.key, chainID, vote)
}

// SignProposal implements types.PrivValidator.
func (s *TMKMS) SignProposal(chainID string, proposal *cmtproto.Proposal) error {
	err := s.advance(Position{proposal.Height, proposal.Round, Propose}, blockKey(proposal.BlockID))
	if err == nil {
		proposal.Signature, err = s.key.Sign(types.ProposalSignBytes(chainID, proposal))
	}
	return err
}

func (s *TMKMS) advance(next Position, block string) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if next.compare(s.last) < 0 {
		return next.refuse(ErrRegression)
	}
	sameRound := next.Height == s.last.Height && next.Round == s.last.Round
	twoBlocks := block != "" && s.block != ""
	if sameRound && block != s.block && (twoBlocks || next.Step == s.last.Step) {
		return next.refuse(ErrConflict)
	}
	s.last, s.block = next, block
	return nil
}
