package ballots

import (
	"bytes"
	"testing"
	"time"

	"github.com/cometbft/cometbft/crypto/ed25519"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/internal/signatures"
	"github.com/oortbft/oort/protocol/quorum"
)

func TestAVoteThatWasExpectedVouchesForNoOther(t *testing.T) {
	key := ed25519.GenPrivKeyFromSecret(nil)
	hash := bytes.Repeat([]byte{1}, 32)
	for name, forge := range map[string]func(*types.Vote){
		"signature":             func(v *types.Vote) { v.Signature = v.ExtensionSignature },
		"time":                  func(v *types.Vote) { v.Timestamp = v.Timestamp.Add(1) },
		"block":                 func(v *types.Vote) { v.BlockID.PartSetHeader.Total++ },
		"extension":             func(v *types.Vote) { v.Extension = []byte("another") },
		"extension's signature": func(v *types.Vote) { v.ExtensionSignature = v.Signature },
	} {
		t.Run(name, func(t *testing.T) {
			checked := 0
			box := NewBox(Config{
				ChainID: "chain", Height: 1, Extensions: true, Validators: quorum.Equal(1),
				Set: types.NewValidatorSet([]*types.Validator{types.NewValidator(key.PubKey(), 1)}),
				Verifier: func(claims []signatures.Claim) []bool {
					checked += len(claims)
					return signatures.Verify(claims)
				},
			})
			sound := box.Blank(cmtproto.PrecommitType, 0, 0, types.BlockID{Hash: hash, PartSetHeader: types.PartSetHeader{Total: 1, Hash: hash}})
			sound.Timestamp = time.Unix(1e9, 0)
			_, err := types.SignAndCheckVote(sound, types.NewMockPVWithParams(key, false, false), "chain", true)
			require.NoError(t, err)
			forged := sound.Copy()
			forge(forged)
			for _, expected := range []*types.Vote{forged, sound} {
				box.Expect([]*types.Vote{expected})
				_, err = box.Add(forged, true)
				require.ErrorIs(t, err, types.ErrVoteInvalidSignature)
			}
			checked = 0
			first, err := box.Add(sound, true)
			require.NoError(t, err)
			require.True(t, first)
			require.Zero(t, checked)
		})
	}
}
