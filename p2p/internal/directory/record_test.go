package directory

import (
	"testing"

	"github.com/cometbft/cometbft/crypto/encoding"
	"github.com/cometbft/cometbft/types"
	"github.com/libp2p/go-libp2p/core/test"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/internal/wire"
)

func TestARecordOfTheFirstVersionStillCounts(t *testing.T) {
	signer := types.NewMockPV()
	old := &Record{PeerID: test.RandPeerIDFatal(t).String(), Height: 7}
	require.NoError(t, old.Sign(signer, testChain))
	key, err := encoding.PubKeyToProto(old.PubKey)
	require.NoError(t, err)
	keyBytes, err := key.Marshal()
	require.NoError(t, err)
	stored := wire.Writer{1}
	stored.Bytes(keyBytes)
	stored.Bytes([]byte(old.PeerID))
	stored.Int64(old.Height)
	stored.Bytes(old.Signature)

	record, err := UnmarshalRecord(stored)
	require.NoError(t, err)
	require.NoError(t, record.Verify(testChain))
}

func TestNoTermLiftsARetiredRecord(t *testing.T) {
	ascending := []*Record{{Height: 1, Term: 1, PeerID: "b"}, {Height: 1, Term: 9, PeerID: "a"}, {Height: 2, PeerID: "a"}}
	for i, higher := range ascending {
		for j, lower := range ascending {
			require.Equal(t, i > j, higher.outranks(lower))
		}
	}
}
