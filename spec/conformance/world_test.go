package conformance

import (
	"cmp"
	"crypto/sha256"
	"path/filepath"
	"slices"
	"testing"

	"github.com/cometbft/cometbft/crypto/ed25519"
	"github.com/cometbft/cometbft/privval"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/internal/simulation/signers"
	"github.com/oortbft/oort/protocol/acs"
	"github.com/oortbft/oort/protocol/quorum"
	"github.com/oortbft/oort/protocol/rounds"
)

const (
	validatorCount = 4
	quorumCount    = 3
	faulty         = 3
	proposal       = rounds.Name("proposal") // everybody's: the specification knows only blocks
)

var (
	blocks = []rounds.Name{"A", "B"}
	kinds  = map[string]rounds.Kind{"prevote": rounds.Prevote, "precommit": rounds.Precommit}
	labels = map[rounds.Kind]string{rounds.Prevote: "prevote", rounds.Precommit: "precommit"}
)

// A world is the honest validators of one trace.
type world struct {
	t          *testing.T
	validators map[number]*validator
}

func newWorld(t *testing.T, first state) *world {
	w := &world{t: t, validators: map[number]*validator{}}
	firstRounds := map[string]rounds.FirstRound{"leader": rounds.ByLeader, "agreement": rounds.ByAgreement}
	for index, specified := range first.Validators {
		v := &validator{world: w, signer: newSigner(t, specified.Signer), said: map[message]bool{}}
		// This sharing echoes values whole, so that an ACS can be fed without its hashes.
		v.config = rounds.Config{
			Validators: quorum.Equal(validatorCount), Self: int(index), FirstRound: firstRounds[first.Setup.FirstRound],
			EarlyRounds: 1, Sharing: acs.Statistical, Seed: [32]byte{1}, MaxNameBytes: 16, MaxSignatureBytes: 1,
			Verify: w.hasVoted, Accepts: func(rounds.Vote) bool { return true },
		}
		w.validators[index] = v
		v.inherit(specified.Said.Members)
		v.boot()
		if first.Setup.IsInherited {
			v.machine.Excuse()
		}
		v.flush()
		v.spare = v.log
		v.settle()
	}
	return w
}

// hasVoted stands in for the check of a signature. The faulty validator signs anything.
func (w *world) hasVoted(vote rounds.Vote) bool {
	voter := number(vote.Voter)
	said := message{labels[vote.Kind], voter, number(vote.Round), string(vote.Block), noLock}
	return voter == faulty || w.validators[voter].said[said]
}

// newSigner returns CometBFT's own file signer, or the simulator's model of another.
func newSigner(t *testing.T, kind string) types.PrivValidator {
	key := ed25519.GenPrivKeyFromSecret([]byte(kind))
	switch kind {
	case "tmkms":
		return signers.NewTMKMS(key)
	case "horcrux":
		return signers.NewHorcrux(key)
	}
	require.Equal(t, "file", kind)
	folder := t.TempDir()
	return privval.NewFilePV(key, filepath.Join(folder, "key"), filepath.Join(folder, "state"))
}

// inherit has the signer sign what it did under CometBFT.
func (v *validator) inherit(votes []message) {
	inOrder := func(a, b message) int {
		return cmp.Or(cmp.Compare(a.Round, b.Round), cmp.Compare(kinds[a.Kind], kinds[b.Kind]))
	}
	for _, vote := range slices.SortedFunc(slices.Values(votes), inOrder) {
		require.True(v.world.t, v.sign(vote))
	}
}

func (v *validator) sign(vote message) bool {
	signed := &cmtproto.Vote{Type: cmtproto.PrevoteType, Height: 1, Round: int32(vote.Round)}
	if kinds[vote.Kind] == rounds.Precommit {
		signed.Type = cmtproto.PrecommitType
	}
	if vote.Block != "" {
		hash := sha256.Sum256([]byte(vote.Block))
		signed.BlockID = cmtproto.BlockID{Hash: hash[:], PartSetHeader: cmtproto.PartSetHeader{Total: 1, Hash: hash[:]}}
	}
	if v.signer.SignVote("chain", signed) != nil {
		return false
	}
	v.said[vote] = true
	return true
}
