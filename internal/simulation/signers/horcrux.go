package signers

import (
	"maps"
	"sync"

	"github.com/cometbft/cometbft/crypto"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"
)

// cachedHeights is how many heights below its latest Horcrux keeps signatures for.
const cachedHeights = 3

// Horcrux follows signer/threshold_validator.go of Horcrux v3. Where it has a signature in its cache it does
// not refuse to go back:
//
//   - a proposal gets the cached signature, whatever its content;
//   - the very same vote gets the cached signatures, whatever its extension;
//   - a vote that differs only in its timestamp is signed again if it is at the latest position. At an
//     earlier one the cosigners' own records refuse it.
type Horcrux struct {
	key crypto.PrivKey

	mu    sync.Mutex
	last  Position
	cache map[Position]signed
}

type signed struct {
	block, signBytes              string
	signature, extensionSignature []byte
}

// NewHorcrux returns one that has signed nothing.
func NewHorcrux(key crypto.PrivKey) *Horcrux {
	return &Horcrux{key: key, cache: map[Position]signed{}}
}

// GetPubKey implements types.PrivValidator.
func (s *Horcrux) GetPubKey() (crypto.PubKey, error) { return s.key.PubKey(), nil }

// Last is the position of the latest signature.
func (s *Horcrux) Last() Position {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.last
}

// SignVote implements types.PrivValidator.
func (s *Horcrux) SignVote(chainID string, vote *cmtproto.Vote) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	at, block, signBytes := positionOf(vote), blockKey(vote.BlockID), string(types.VoteSignBytes(chainID, vote))
	old, isCached := s.cache[at]
	switch {
	case isCached && old.signBytes == signBytes:
		vote.Signature, vote.ExtensionSignature = old.signature, old.extensionSignature
		return nil
	case isCached && old.block != block:
		return at.refuse(ErrConflict)
	case at.compare(s.last) < 0:
		return at.refuse(ErrRegression)
	}
	err := signVote(s.key, chainID, vote)
	if err == nil && !isCached {
		s.keep(at, signed{block, signBytes, vote.Signature, vote.ExtensionSignature})
	}
	return err
}

// SignProposal implements types.PrivValidator.
func (s *Horcrux) SignProposal(chainID string, proposal *cmtproto.Proposal) (err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	at := Position{proposal.Height, proposal.Round, Propose}
	if old, isCached := s.cache[at]; isCached {
		proposal.Signature = old.signature
		return nil
	}
	if at.compare(s.last) < 0 {
		return at.refuse(ErrRegression)
	}
	proposal.Signature, err = s.key.Sign(types.ProposalSignBytes(chainID, proposal))
	if err == nil {
		s.keep(at, signed{signature: proposal.Signature})
	}
	return err
}

func (s *Horcrux) keep(at Position, signature signed) {
	s.last, s.cache[at] = at, signature
	maps.DeleteFunc(s.cache, func(old Position, _ signed) bool { return old.Height < at.Height-cachedHeights })
}
