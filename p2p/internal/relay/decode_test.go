package relay

import (
	"testing"

	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/internal/wire"
	"github.com/oortbft/oort/p2p/internal/address"
)

func FuzzReach(f *testing.F) {
	id, err := peer.Decode("12D3KooWD3eckifWpRn9wQpMG9R9hX3sD158z7EqHWmweQAJU5SA")
	require.NoError(f, err)
	f.Add(reach{id: 1}.encode()[1:])
	f.Fuzz(func(t *testing.T, data []byte) {
		r := wire.NewReader(data)
		if theirs := readReach(r); r.Finish() == nil {
			require.Equal(t, theirs, readReach(wire.NewReader(theirs.encode()[1:])))
		}
	})
}

func FuzzPunch(f *testing.F) {
	seed := wire.Writer{1}
	seed.Bytes(ma.StringCast("/ip4/127.0.0.1/udp/1/quic-v1").Bytes())
	f.Add([]byte(seed))
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, one := range readPunch(wire.NewReader(data)) {
			require.True(t, address.IsQUIC(one) && address.IP(one).IsValid())
		}
	})
}
