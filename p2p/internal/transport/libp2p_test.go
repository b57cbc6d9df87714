package transport

import (
	"io"
	"testing"
	"time"

	libp2pcrypto "github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	tpt "github.com/libp2p/go-libp2p/core/transport"
	"github.com/libp2p/go-libp2p/p2p/protocol/identify"
	ma "github.com/multiformats/go-multiaddr"
	"github.com/stretchr/testify/require"
)

// Each test here holds libp2p to one thing that a wrapper in this package relies on.

const (
	overTCP  = "/ip4/127.0.0.1/tcp/0"
	overQUIC = "/ip4/127.0.0.1/udp/0/quic-v1"
)

// A testHost reports each connection that its swarm takes.
type testHost struct {
	*Host
	conns chan network.Conn
}

func newHost(t *testing.T, listen string) testHost {
	key, _, err := libp2pcrypto.GenerateEd25519Key(nil)
	require.NoError(t, err)
	id, err := peer.IDFromPrivateKey(key)
	require.NoError(t, err)
	host, err := New(Config{Key: key, ID: id, Sockets: 100})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, host.Close()) })
	h := testHost{host, make(chan network.Conn, 8)}
	h.Network().Notify(&network.NotifyBundle{ConnectedF: func(_ network.Network, conn network.Conn) { h.conns <- conn }})
	require.NoError(t, h.Listen([]ma.Multiaddr{ma.StringCast(listen)}, nil))
	return h
}

func connect(t *testing.T, from, to testHost, relays int) (dialled, accepted network.Conn) {
	conn, err := from.Dial(t.Context(), to.Addrs()[0], to.ID())
	require.NoError(t, err)
	from.Adopt(conn, relays)
	return <-from.conns, <-to.conns
}

func TestTheSwarmAdoptsASecondConnectionAndShowsWhoDialled(t *testing.T) {
	for _, listen := range []string{overTCP, overQUIC} {
		a, b := newHost(t, listen), newHost(t, listen)
		connect(t, a, b, 0)
		dialled, accepted := connect(t, a, b, 2)
		require.Len(t, a.Network().ConnsToPeer(b.ID()), 2)
		relays, outbound := Dialled(dialled)
		require.True(t, outbound && relays == 2)
		_, outbound = Dialled(accepted)
		require.False(t, outbound)
	}
}

func TestAStreamIsWrittenBeforeItIsAgreedAndItsBytesCountAsActivity(t *testing.T) {
	a, b := newHost(t, overTCP), newHost(t, overTCP)
	streams := make(chan network.Stream)
	b.Network().SetStreamHandler(func(stream network.Stream) { streams <- stream })
	dialled, accepted := connect(t, a, b, 0)
	require.Same(t, ActivityOf(dialled), ActivityOf(dialled), "the muxer is found through every layer")
	activity := ActivityOf(accepted)
	activity.ExpectAfter(-time.Hour)

	stream, err := OpenStream(t.Context(), dialled, "/test")
	require.NoError(t, err)
	_, err = stream.Write([]byte("early"))
	require.NoError(t, err)
	incoming := <-streams
	require.Less(t, activity.Silence(), time.Hour)

	b.SetStreamHandler("/test", nil)
	_, _, err = b.Mux().Negotiate(incoming)
	require.NoError(t, err)
	got := make([]byte, len("early"))
	_, err = io.ReadFull(incoming, got)
	require.NoError(t, err)
	require.Equal(t, "early", string(got))
}

func TestAClosedListenerSaysSoAsTheSwarmExpects(t *testing.T) {
	local := ma.StringCast(overTCP)
	listener, err := newHost(t, overTCP).swarm.TransportForListening(local).Listen(local)
	require.NoError(t, err)
	require.IsType(t, &quietListener{}, listener, "the TCP transport upgrades its listeners by the method that is wrapped")
	require.NoError(t, listener.Close())
	_, err = listener.Accept()
	require.Equal(t, tpt.ErrListenerClosed, err)
}

func TestIdentifyAnswersAndTakesNoPush(t *testing.T) {
	h := newHost(t, overTCP)
	require.NoError(t, h.ServeVisitors("test"))
	require.Contains(t, h.Mux().Protocols(), protocol.ID(identify.ID))
	require.NotContains(t, h.Mux().Protocols(), protocol.ID(identify.IDPush))
}

func TestDialsAndCircuitsEscapeTheLimitForOneSource(t *testing.T) {
	resources := newHost(t, overTCP).resources
	opened := func(direction network.Direction, remote string) (count int) {
		for range 2 * connectionsPerSource {
			if scope, err := resources.OpenConnection(direction, false, ma.StringCast(remote)); err == nil {
				defer scope.Done()
				count++
			}
		}
		return count
	}
	const remote = "/ip4/192.0.2.1/tcp/1" // only counted: nothing is dialled
	require.LessOrEqual(t, opened(network.DirInbound, remote), connectionsPerSource)
	require.Equal(t, 2*connectionsPerSource, opened(network.DirOutbound, remote))
	require.Equal(t, 2*connectionsPerSource, opened(network.DirInbound, remote+"/p2p-circuit"))
}

func TestAnIncomingQUICConnectionIsCountedOnce(t *testing.T) {
	a, b := newHost(t, overQUIC), newHost(t, overQUIC)
	connect(t, a, b, 0)
	require.NoError(t, b.resources.ViewSystem(func(scope network.ResourceScope) error {
		require.Equal(t, 1, scope.Stat().NumConnsInbound)
		return nil
	}))
}
