// Package control has what the messages of a link's control stream share. The package that a kind of
// message belongs to reads and writes it.
package control

import (
	"strings"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/oortbft/oort/internal/wire"
)

// The first byte of each message that follows the hello.
const (
	Heartbeat byte = iota // whether the sender has stopped hearing the receiver, its clock, and an echo
	Goodbye               // why the sender ends the link, and how long to stay away
	Card                  // a validator's card
	Addresses             // a node's signed addresses
	Reach                 // whom the sender can relay to
	Retell                // the sender's validator set changed, so it may now want what it discarded
	Punch                 // where the sender's NAT shows it to be
	Presence              // which validators the sender takes to be online
)

// MaxTextBytes and MaxIDBytes bound a text and a peer ID.
const (
	MaxTextBytes = 256
	MaxIDBytes   = 128
)

// WriteText cuts text to the length that ReadText takes.
func WriteText(w *wire.Writer, text string) { w.Bytes([]byte(text[:min(len(text), MaxTextBytes)])) }

// ReadText reads what WriteText wrote.
func ReadText(r *wire.Reader) string {
	return strings.ToValidUTF8(string(r.Bytes(MaxTextBytes)), "")
}

// ReadID reads a peer ID's bytes.
func ReadID(r *wire.Reader) peer.ID {
	id, err := peer.IDFromBytes(r.Bytes(MaxIDBytes))
	if err != nil {
		r.Fail("not a peer ID")
	}
	return id
}
