package p2p

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	pubsub "github.com/libp2p/go-libp2p-pubsub"
	pubsubpb "github.com/libp2p/go-libp2p-pubsub/pb"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/internal/link"
)

// awaitGossip gossips until something gets through.
func awaitGossip(from, to *testNode, label string) {
	from.t.Helper()
	count := 0
	eventually(from.t, "gossip arrives", func() bool {
		count++
		from.Gossip(fmt.Append(nil, label, count))
		return slices.ContainsFunc(to.heard(), func(message string) bool { return strings.HasPrefix(message, label) })
	})
}

func TestGossipArrivesInOrder(t *testing.T) {
	t.Parallel()
	a, b := linkedPair(t)
	awaitGossip(a, b, "ready")
	sent := []string{strings.Repeat("x", MaxGossipBytes)}
	for i := range 200 {
		sent = append(sent, fmt.Sprint(i))
	}
	for _, message := range sent {
		a.Gossip([]byte(message))
	}
	eventually(t, "the last arrives", func() bool { return slices.Contains(b.heard(), "199") })
	heard := b.heard()
	require.Equal(t, sent, heard[len(heard)-len(sent):])
}

func TestGossipPastItsRateIsDroppedAndCounted(t *testing.T) {
	t.Parallel()
	stranger, node := linkedPair(t)
	awaitGossip(stranger, node, "there")
	awaitGossip(node, stranger, "back")
	before := counted(node.metrics.GossipDrops, "rate")
	flood := &pubsub.RPC{}
	for range 100 {
		flood.Publish = append(flood.Publish, &pubsubpb.Message{Data: make([]byte, MaxGossipBytes)})
	}
	require.ErrorContains(t, node.gossip.Inspect(stranger.host.ID(), flood), "too many")
	require.EqualValues(t, before+100, counted(node.metrics.GossipDrops, "rate"))
	require.NoError(t, stranger.gossip.Inspect(node.host.ID(), flood), "a configured peer may send more")
}

func TestGossipIsForwardedOnlyIfTheHandlerSaysSo(t *testing.T) {
	t.Parallel()
	nodes := newNodes(t, 3)
	a, middle, b := nodes[0], nodes[1], nodes[2]
	a.knowsOf(middle)
	b.knowsOf(middle)
	forward := func(on bool) {
		middle.mu.Lock()
		defer middle.mu.Unlock()
		middle.forward = on
	}
	forward(true)
	start(nodes...)
	awaitGossip(a, b, "first")
	forward(false)
	a.Gossip([]byte("kept"))
	eventually(t, "the middle has it", func() bool { return slices.Contains(middle.heard(), "kept") })
	forward(true)
	awaitGossip(a, b, "last")
	require.NotContains(t, b.heard(), "kept")
}

func TestGossipIsRepairedAfterItsStreamsFail(t *testing.T) {
	t.Parallel()
	a, b := linkedPair(t)
	awaitGossip(a, b, "before")
	// gossipsub now forgets b's subscription, which b has no reason to send again.
	for _, stream := range a.links.To(b.host.ID()).Conn().GetStreams() {
		if stream.Protocol() == pubsub.GossipSubID_v12 && stream.Stat().Direction == network.DirOutbound {
			require.NoError(t, stream.Reset())
		}
	}
	eventually(t, "gossipsub has lost the peer", func() bool { return len(a.gossip.Present()) == 0 })
	awaitGossip(a, b, "after")
}

func TestALinkIsKeptWhileItsSubscriptionWaitsOnANarrowPath(t *testing.T) {
	t.Parallel()
	a, b := newNode(t), newNode(t)
	a.opening = make([]byte, 300_000) // what goes out at once takes longer than gossip's grace
	p := &path{}
	p.perByte.Store(int64(time.Second / 32_000))
	p.lead(a, b)
	start(a, b)
	eventually(t, "the frame arrives", func() bool { return len(b.received(link.Bulk)) > 0 || counted(b.metrics.Drops, "gossip") > 0 })
	require.Zero(t, counted(b.metrics.Drops, "gossip"))
}

func TestGossipResumesOnEveryNewLink(t *testing.T) {
	t.Parallel()
	a, b := linkedPair(t)
	for round := range 8 { // gossipsub gives a peer up after four failures
		awaitGossip(a, b, fmt.Sprintf("there %d:", round))
		awaitGossip(b, a, fmt.Sprintf("back %d:", round))
		ups := a.timesUp(b)
		b.sign(int64(2 + round))
		eventually(t, "there is a new link", func() bool { return a.timesUp(b) > ups })
	}
	require.Zero(t, counted(a.metrics.Drops, "gossip")+counted(b.metrics.Drops, "gossip"))
}
