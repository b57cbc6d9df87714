package relay

import (
	"bytes"
	"maps"
	"math/rand/v2"
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/oortbft/oort/internal/wire"
	"github.com/oortbft/oort/p2p/internal/control"
	"github.com/oortbft/oort/p2p/internal/hello"
	"github.com/oortbft/oort/p2p/internal/links"
)

// maxReach bounds the peers that a node offers to relay to.
const maxReach = 1024

// reach maps each peer that a node will relay to, to the number of relays on its own link there.
type reach map[peer.ID]int

func (r reach) encode() []byte {
	w := wire.Writer{control.Reach}
	w.Int(len(r))
	for _, id := range slices.Sorted(maps.Keys(r)) {
		w.Bytes([]byte(id))
		w.Int(r[id])
	}
	return w
}

func readReach(r *wire.Reader) reach {
	theirs := reach{}
	for range r.Count(maxReach, 2) {
		id := control.ReadID(r)
		theirs[id] = r.Int(hello.MaxRelays)
	}
	return theirs
}

// Outgoing implements links.Topic. A peer whose record is outranked is told too, though nothing is relayed
// for it: that is how it learns whether the node with the higher record is running.
func (r *Relay) Outgoing(l *links.Link) []byte {
	view := r.config.Directory.View()
	record := l.Hello().Record
	if !view.Known(l.Peer()) && (record == nil || !view.Outranked(record.Address(), l.Peer())) {
		return nil
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	n := r.neighbour(l)
	if bytes.Equal(n.sent, r.reach) {
		return nil
	}
	n.sent = r.reach
	return n.sent
}

// Receive implements links.Topic.
func (r *Relay) Receive(l *links.Link, body *wire.Reader) error {
	theirs := readReach(body)
	r.mu.Lock()
	defer r.mu.Unlock()
	r.neighbour(l).reach = theirs
	return body.Finish()
}

// A Way is a relay that offers a peer.
type Way struct {
	Through *links.Link
	// Relays counts the nodes on the way, Through's peer among them.
	Relays int
}

// Ways returns the ways to a peer, in a random order.
func (r *Relay) Ways(id peer.ID) (ways []Way) {
	view := r.config.Directory.View()
	r.mu.Lock()
	defer r.mu.Unlock()
	for l, n := range r.neighbours {
		beyond, offered := n.reach[id]
		relays := l.Relays() + 1 + beyond
		if offered && relays <= hello.MaxRelays && view.Known(l.Peer()) && l.Usable() {
			ways = append(ways, Way{Through: l, Relays: relays})
		}
	}
	rand.Shuffle(len(ways), func(i, j int) { ways[i], ways[j] = ways[j], ways[i] })
	return ways
}
