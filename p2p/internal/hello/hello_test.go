package hello

import (
	"testing"

	"github.com/cometbft/cometbft/crypto/ed25519"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/internal/link"
	"github.com/oortbft/oort/p2p/internal/directory"
)

func sample(t testing.TB) Hello {
	record, err := directory.SignRecord(types.NewMockPV(), "test", "12D3KooWD3eckifWpRn9wQpMG9R9hX3sD158z7EqHWmweQAJU5SA", 3)
	require.NoError(t, err)
	require.NoError(t, record.SetTerm(ed25519.GenPrivKey(), 2))
	return Hello{
		Version: link.WireVersion, ChainID: "test", GenesisHash: []byte{1}, Settings: map[string]string{"a": "b"},
		Addresses: []string{"/ip4/127.0.0.1/tcp/1"}, Instance: 7, Observed: "/ip4/127.0.0.1/tcp/2", Record: record,
	}
}

func TestAHelloArrivesAsItWasSent(t *testing.T) {
	sent := sample(t)
	got, err := Decode(sent.Encode())
	require.NoError(t, err)
	require.Equal(t, sent, got)
	require.NoError(t, sent.Mismatch(got))
}

func TestAnotherWireVersionIsRefusedWhateverFollowsIt(t *testing.T) {
	theirs, err := Decode([]byte{link.WireVersion + 1, 0xff, 0xff})
	require.NoError(t, err)
	require.ErrorContains(t, sample(t).Mismatch(theirs), "the wire version is")
}

func FuzzHello(f *testing.F) {
	ours := sample(f)
	f.Add(ours.Encode())
	f.Add(Hello{Version: link.WireVersion}.Encode())
	f.Fuzz(func(t *testing.T, data []byte) {
		if theirs, err := Decode(data); err == nil {
			require.Equal(t, ours.Mismatch(theirs) == nil, theirs.Mismatch(ours) == nil)
		}
	})
}
