package p2p

import (
	"bytes"
	"io"
	"runtime"
	"testing"
	"time"

	"github.com/cometbft/cometbft/crypto/ed25519"
	"github.com/cometbft/cometbft/types"
	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/internal/link"
)

// sampleNetwork has the keys and records of a node, and no sockets.
func sampleNetwork(t testing.TB) *Network {
	parsed, err := Config{NodeKey: ed25519.GenPrivKey()}.parse()
	require.NoError(t, err)
	n := &Network{parsedConfig: parsed, book: map[peer.ID]*bookEntry{}}
	n.config = Config{ChainID: testChain, GenesisHash: []byte{1}, Settings: map[string]string{"a": "b"}}
	n.announce = []ma.Multiaddr{ma.StringCast("/ip4/127.0.0.1/tcp/1")}
	n.record, err = SignRecord(types.NewMockPV(), testChain, n.ID(), 3)
	require.NoError(t, err)
	require.NoError(t, n.signOwnAddresses())
	return n
}

func TestAnotherWireVersionIsRefusedWhateverFollowsIt(t *testing.T) {
	theirs, err := decodeHello([]byte{link.WireVersion + 1, 0xff, 0xff})
	require.NoError(t, err)
	require.ErrorContains(t, sampleNetwork(t).hello(false).mismatch(theirs), "the wire version is")
}

func TestAFramesLengthAloneAllocatesLittle(t *testing.T) {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	_, err := readFrame(bytes.NewReader([]byte{0x40, 0, 0, 0, 1}), func() int { return 1 << 30 })
	runtime.ReadMemStats(&after)
	require.ErrorIs(t, err, io.ErrUnexpectedEOF)
	require.Less(t, after.TotalAlloc-before.TotalAlloc, uint64(16<<20))
}

func FuzzFrame(f *testing.F) {
	f.Add(appendFrame(nil, []byte("frame")))
	f.Add([]byte{0xff, 0xff, 0xff, 0xff})
	f.Fuzz(func(t *testing.T, data []byte) {
		if frame, err := readFrame(bytes.NewReader(data), func() int { return 1 << 20 }); err == nil {
			require.True(t, bytes.HasPrefix(data, appendFrame(nil, frame)))
		}
	})
}

func FuzzRecord(f *testing.F) {
	f.Add(sampleNetwork(f).record.Marshal())
	f.Fuzz(func(t *testing.T, data []byte) {
		if record, err := UnmarshalRecord(data); err == nil {
			again, err := UnmarshalRecord(record.Marshal())
			require.NoError(t, err)
			require.Equal(t, record.address(), again.address())
			require.Error(t, record.Verify("a chain that nobody signed for"))
		}
	})
}

func FuzzHello(f *testing.F) {
	ours := sampleNetwork(f).hello(false)
	f.Add(ours.encode())
	f.Add(hello{version: link.WireVersion}.encode())
	f.Fuzz(func(t *testing.T, data []byte) {
		if theirs, err := decodeHello(data); err == nil {
			require.Equal(t, ours.mismatch(theirs) == nil, theirs.mismatch(ours) == nil)
		}
	})
}

func FuzzControl(f *testing.F) {
	n := sampleNetwork(f)
	for _, seed := range [][]byte{
		{kindHeartbeat, 1}, {kindRetell}, (&farewell{"bye", time.Second}).encode(),
		signCard(n.key, n.record, []peer.ID{n.id}).encode(), n.book[n.id].message, reach{n.id: 1}.encode(),
	} {
		_, err := decodeControl(seed)
		require.NoError(f, err)
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		message, err := decodeControl(data)
		if err != nil {
			return
		}
		require.LessOrEqual(t, message.farewell.pause, strangerPause)
		if message.card != nil {
			require.Error(t, message.card.verify("a chain that nobody signed for"))
		}
		if addresses, err := openAddresses(message.envelope); err == nil {
			require.LessOrEqual(t, len(addresses.Addrs), maxAddresses)
		}
	})
}
