// Package signing is all that the engine asks of a validator's signer.
//
// The contract, which CometBFT's file signer, tmkms and Horcrux all keep:
//
//   - The signer never signs two different prevotes, or two different precommits, in one round.
//   - It signs nothing new at a height, round or step below one that it has signed.
//   - It signs its last vote again, perhaps with the first timestamp. It may do so for earlier ones too.
//
// It may also refuse a precommit for another block than the one prevoted, serve other nodes of the same validator,
// be away, and return a bad signature. A refusal cannot be told from an absence.
//
// In return the engine asks only for prevotes and precommits, never for a proposal, and leaves no round before
// the signer has signed a precommit in it: see protocol/rounds.
package signing

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/cometbft/cometbft/crypto"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"
	cmttime "github.com/cometbft/cometbft/types/time"

	"github.com/oortbft/oort/internal/panics"
	"github.com/oortbft/oort/internal/signatures"
)

var (
	// ErrRefused wraps every failure after which the signer may be asked again.
	ErrRefused = errors.New("the signer did not sign")
	// ErrBadSignature says that the signer's answer does not verify under the validator's key.
	ErrBadSignature = errors.New("its signature is not valid for this validator's key and chain")
)

// A Signer stamps, signs and checks this validator's votes.
type Signer struct {
	signer  types.PrivValidator
	key     crypto.PubKey
	chainID string
	verify  signatures.Verifier
	now     func() time.Time
}

// New asks the signer for its key.
func New(signer types.PrivValidator, chainID string, verify signatures.Verifier, now func() time.Time) (
	*Signer, error,
) {
	key, err := signer.GetPubKey()
	if err != nil {
		return nil, fmt.Errorf("asking the signer for its key: %w", err)
	}
	return &Signer{signer: signer, key: key, chainID: chainID, verify: verify, now: now}, nil
}

// Address is the validator's.
func (s *Signer) Address() types.Address { return s.key.Address() }

// Sign gives a vote its time, no earlier than a millisecond after another, and its signatures. Extended says that
// the height has vote extensions. An error that is not ErrRefused means that the node must stop.
func (s *Signer) Sign(vote *types.Vote, after time.Time, extended bool) error {
	vote.Timestamp = cmttime.Canonical(s.now())
	if earliest := after.Add(time.Millisecond); vote.Timestamp.Before(earliest) {
		vote.Timestamp = earliest
	}
	extended = extended && vote.Type == cmtproto.PrecommitType && !vote.BlockID.IsZero()

	var refusal error
	// The file signer panics if it cannot write its state.
	err := panics.Catch(func() error {
		_, refusal = types.SignAndCheckVote(vote, s.signer, s.chainID, extended)
		return nil
	})
	if err != nil {
		return err
	}
	if refusal == nil {
		refusal = panics.Catch(func() error { return s.check(vote, extended) })
	}
	if refusal != nil {
		return fmt.Errorf("%w: %w", ErrRefused, refusal)
	}
	return nil
}

// check panics if the signer has returned a time that has no encoding.
func (s *Signer) check(vote *types.Vote, extended bool) error {
	proto := vote.ToProto()
	claims := []signatures.Claim{{Key: s.key, Message: types.VoteSignBytes(s.chainID, proto), Signature: vote.Signature}}
	if extended {
		extension := types.VoteExtensionSignBytes(s.chainID, proto)
		claims = append(claims, signatures.Claim{Key: s.key, Message: extension, Signature: vote.ExtensionSignature})
	}
	if slices.Contains(s.verify(claims), false) {
		return ErrBadSignature
	}
	return nil
}

// ErrStandingBy is a refusal that is no fault: another node signs for the validator.
var ErrStandingBy = errors.New("this node stands by")
