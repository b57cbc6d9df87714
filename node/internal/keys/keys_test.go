package keys

import (
	"os"
	"testing"

	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/node/internal/settings"
)

func FuzzSecretKey(f *testing.F) {
	f.Add([]byte(`{"priv_key": {"type": "tendermint/PrivKeyEd25519", "value": "AAAA"}}`))
	f.Add([]byte(`{"priv_key": {"type": "tendermint/PrivKeySecp256k1", "value": "jT2HUjN57wuu8invAhPXQBteQ3unqgPM4zp7CwooYSc="}}`))
	f.Add([]byte(`{"priv_key": null}`))
	f.Fuzz(func(t *testing.T, text []byte) {
		if key, err := decodeSecretKey(text); err == nil {
			require.NotPanics(t, func() { key.PubKey().Address() })
		}
	})
}

func TestKeysAreMadeOnceAndNeverReplaced(t *testing.T) {
	config := settings.DefaultConfig(t.TempDir())
	_, err := PeerID(config)
	require.ErrorContains(t, err, "a key is missing")
	require.NoError(t, InitNodeKey(config))
	require.ErrorContains(t, InitNodeKey(config), "delete it first")

	require.ErrorContains(t, InitValidatorKey(config, "rsa"), "not a key type")
	require.NoError(t, InitValidatorKey(config, "secp256k1"))
	require.NoError(t, InitValidatorKey(config, "ed25519"))
	key, err := ValidatorKey(config)
	require.NoError(t, err)
	require.Equal(t, "secp256k1", key.Type())
}

func TestAFileSignerRemembersWhatItSignedAndNeedsThatRecord(t *testing.T) {
	config := settings.DefaultConfig(t.TempDir())
	require.NoError(t, InitValidatorKey(config, "ed25519"))
	prevote := func(height int64) error {
		signer, err := LoadFileSigner(config)
		if err != nil {
			return err
		}
		return signer.SignVote("chain", &cmtproto.Vote{Type: cmtproto.PrevoteType, Height: height})
	}
	require.NoError(t, prevote(5))
	require.ErrorContains(t, prevote(4), "height regression")
	require.NoError(t, ForgetSignatures(config))
	require.NoError(t, prevote(4))
	require.NoError(t, os.Remove(config.PrivValidatorStateFile()))
	require.ErrorContains(t, prevote(6), "stops this validator from signing twice")
}
