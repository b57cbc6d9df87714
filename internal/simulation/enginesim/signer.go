package enginesim

import (
	"cmp"
	"errors"
	"slices"

	"github.com/cometbft/cometbft/crypto"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/internal/simulation/signers"
)

// The kinds of signer.
const (
	fileSigner    = "file"
	tmkmsSigner   = "tmkms"
	horcruxSigner = "horcrux"
)

var signerKinds = []string{fileSigner, tmkmsSigner, horcruxSigner}

// A signerFailure is what is wrong with a signer, or with the way to it.
type signerFailure int

const (
	sound signerFailure = iota
	away
	losingAnswers // it signs, and the node does not hear of it
	signingBadly
)

// A signer keeps the rules of CometBFT's file signer on a simulated disk, or hands over to a remote one.
type signer struct {
	machine *machine
	remote  types.PrivValidator // may be nil
	last    cmtproto.Vote
	failure signerFailure
}

// useSigner must come before the machine signs anything.
func (m *machine) useSigner(kind string) {
	m.world.logf("%v signs with %s", m, kind)
	switch kind {
	case tmkmsSigner:
		m.signer.remote = signers.NewTMKMS(m.key)
	case horcruxSigner:
		m.signer.remote = signers.NewHorcrux(m.key)
	}
}

func (s *signer) GetPubKey() (crypto.PubKey, error) { return s.machine.key.PubKey(), nil }

func (s *signer) SignProposal(string, *cmtproto.Proposal) error {
	s.machine.world.checker.blame(s.machine, "asked its signer for a proposal")
	return errors.New("only votes are signed")
}

func (s *signer) SignVote(chainID string, vote *cmtproto.Vote) (err error) {
	if s.failure == away {
		return errors.New("the signer is unreachable")
	}
	if s.remote == nil {
		err = s.signFromFile(chainID, vote)
	} else if err = s.remote.SignVote(chainID, vote); err == nil {
		s.note(vote)
	}
	switch {
	case err != nil:
		return err
	case s.failure == losingAnswers:
		return errors.New("the signer did not answer in time")
	case s.failure == signingBadly:
		vote.Signature = slices.Clone(vote.Signature)
		vote.Signature[0]++
	}
	return nil
}

func compareSteps(a, b *cmtproto.Vote) int {
	return cmp.Or(cmp.Compare(a.Height, b.Height), cmp.Compare(a.Round, b.Round), cmp.Compare(a.Type, b.Type))
}

func (s *signer) note(vote *cmtproto.Vote) {
	if compareSteps(vote, &s.last) <= 0 {
		return
	}
	s.last = *vote
	if vote.Type == cmtproto.PrecommitType {
		s.machine.world.checker.precommitted(s.machine, vote)
	}
}

func (s *signer) signFromFile(chainID string, vote *cmtproto.Vote) (err error) {
	m := s.machine
	switch order := compareSteps(vote, &s.last); {
	case order < 0:
		return errors.New("height, round or step regression")
	case order > 0:
		vote.Signature = must(m.key.Sign(types.VoteSignBytes(chainID, vote)))
		m.spend(m.effort.sync)
		if err := m.disk.write(); err != nil {
			panic(err) // as the file signer does
		}
		s.note(vote)
		if err := m.disk.write(); err != nil {
			panic(err) // the signature is on disk and nowhere else
		}
	case string(vote.BlockID.Hash) != string(s.last.BlockID.Hash):
		if m.forgotten < vote.Height && len(vote.BlockID.Hash) > 0 && len(s.last.BlockID.Hash) > 0 {
			m.world.checker.blame(m, "asked its signer for a second block at height %d, round %d", vote.Height, vote.Round)
		}
		return errors.New("conflicting data")
	default:
		vote.Timestamp, vote.Signature = s.last.Timestamp, s.last.Signature
	}
	isExtended := vote.Type == cmtproto.PrecommitType && len(vote.BlockID.Hash) > 0
	if isExtended && m.world.params.ABCI.VoteExtensionsEnabled(vote.Height) {
		vote.ExtensionSignature, err = m.key.Sign(types.VoteExtensionSignBytes(chainID, vote))
	}
	return err
}

// nextRound is the first of a height in which it has not precommitted.
func (s *signer) nextRound(height int64) int64 {
	switch {
	case s.last.Height < height:
		return 0
	case s.last.Type == cmtproto.PrecommitType:
		return int64(s.last.Round) + 1
	}
	return int64(s.last.Round)
}
