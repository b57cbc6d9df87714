package links

import (
	"bytes"
	"io"
	"runtime"
	"testing"
	"time"

	"github.com/cometbft/cometbft/types"
	libp2pcrypto "github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/internal/link"
	"github.com/oortbft/oort/p2p/internal/control"
	"github.com/oortbft/oort/p2p/internal/directory"
	"github.com/oortbft/oort/p2p/internal/transport"
)

func sampleHello(t testing.TB) hello {
	id, err := peer.IDFromPrivateKey(newKey(t))
	require.NoError(t, err)
	record, err := directory.SignRecord(types.NewMockPV(), "test", id.String(), 3)
	require.NoError(t, err)
	return hello{
		version: link.WireVersion, chainID: "test", genesisHash: []byte{1}, settings: map[string]string{"a": "b"},
		addresses: []string{"/ip4/127.0.0.1/tcp/1"}, instance: 7, observed: "/ip4/127.0.0.1/tcp/2", record: record,
	}
}

func newKey(t testing.TB) libp2pcrypto.PrivKey {
	key, _, err := libp2pcrypto.GenerateEd25519Key(nil)
	require.NoError(t, err)
	return key
}

func TestAnotherWireVersionIsRefusedWhateverFollowsIt(t *testing.T) {
	theirs, err := decodeHello([]byte{link.WireVersion + 1, 0xff, 0xff})
	require.NoError(t, err)
	require.ErrorContains(t, sampleHello(t).mismatch(theirs), "the wire version is")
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

func FuzzHello(f *testing.F) {
	ours := sampleHello(f)
	f.Add(ours.encode())
	f.Add(hello{version: link.WireVersion}.encode())
	f.Fuzz(func(t *testing.T, data []byte) {
		if theirs, err := decodeHello(data); err == nil {
			require.Equal(t, ours.mismatch(theirs) == nil, theirs.mismatch(ours) == nil)
		}
	})
}

func FuzzControl(f *testing.F) {
	for _, seed := range [][]byte{{control.Heartbeat, 1, 9, 3, 2, 1}, {control.Retell}, (&farewell{"bye", time.Second}).encode()} {
		f.Add(seed)
	}
	known := directory.New(directory.Config{Key: newKey(f)})
	table := &Table{config: Config{Directory: known, Now: time.Now}}
	f.Fuzz(func(t *testing.T, data []byte) {
		l := &Link{table: table, hearing: &transport.Hearing{}, correspondence: known.Correspond("", nil)}
		if parting, err := l.hear(data); err == nil && parting != nil {
			require.LessOrEqual(t, parting.pause, strangerPause)
			require.LessOrEqual(t, len(parting.reason), control.MaxTextBytes)
		}
	})
}
