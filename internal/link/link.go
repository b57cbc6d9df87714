// Package link is the boundary between the network and the parts of a node that
// talk over it, so that they can run over libp2p or inside a simulator.
package link

import "time"

// WireVersion covers every byte that nodes exchange. Nodes that differ refuse each other.
const WireVersion = 3

// A Lane is one ordered stream of frames within a link. A slow lane does not hold up the others.
type Lane uint8

// The lanes of a link.
const (
	Votes     Lane = iota // small consensus messages
	Bulk                  // large proposals, transaction bodies and blocks
	Txs                   // transactions that do not travel by gossip
	Evidence              // evidence of misbehaviour
	Snapshots             // state sync
	LaneCount
)

// A Peer is one unbroken link to another node. Until it goes down, every frame sent arrives,
// in order within its lane. A reconnect makes a new Peer. Peers are comparable with ==.
type Peer interface {
	// ID is the node's libp2p peer ID.
	ID() string
	// Validator is the consensus address whose key the node has proved to hold, or nil. It does not
	// change during a link. The address need not be in the validator set. An address that is in
	// the set has at most one link at a time.
	Validator() []byte
	// Send queues a frame, which nobody may change afterwards. It never blocks: a link whose queue
	// overflows goes down.
	Send(lane Lane, frame []byte)
	// Drop takes the link down because the node misbehaved, and logs why. It never blocks.
	Drop(reason error)
}

// Timed is a Peer whose link measures itself. A Peer need not be one.
type Timed interface {
	// RoundTrip is the median of the last few seconds' round trips, or 0 while it is unknown. It is cheap, and safe
	// for concurrent use. The peer can make it as long or as short as it likes, so rely on no single one.
	RoundTrip() time.Duration
}

// Ranked is a Peer that knows whether anybody could have made it. A Peer need not be one.
type Ranked interface {
	// Trusted says that the node is a validator, or one that the operator has named. It may change.
	Trusted() bool
}

// A Handler serves one or more lanes. For each Peer it gets PeerUp, then frames, then PeerDown.
// Calls for different peers and lanes may be concurrent.
type Handler interface {
	PeerUp(peer Peer)
	// FrameLimit is asked once a frame's length is known. A longer frame takes the link down unread.
	FrameLimit(peer Peer, lane Lane) int
	// Receive owns the frame. While it blocks, the lane is not read.
	Receive(peer Peer, lane Lane, frame []byte)
	PeerDown(peer Peer)
}
