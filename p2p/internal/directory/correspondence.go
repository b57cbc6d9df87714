package directory

import (
	"fmt"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/oortbft/oort/internal/wire"
	"github.com/oortbft/oort/p2p/internal/address"
	"github.com/oortbft/oort/p2p/internal/control"
)

// retellInterval is how often a peer can have everything sent again.
const retellInterval = 2 * time.Second

// A Correspondence is what the directory tells one link, and hears from it. Cards and addresses are
// stamped as they are learned, so one number says which are new to the peer.
type Correspondence struct {
	directory *Directory
	peer      peer.ID
	scope     address.Scope

	// These belong to the directory's lock.
	upTo, growth uint64
	// wantsAll is the peer's request to start over.
	wantsAll   bool
	lastRetold time.Time
}

// Correspond begins with the peer at the other end of a connection.
func (d *Directory) Correspond(id peer.ID, remote ma.Multiaddr) *Correspondence {
	scope := address.ScopePublic
	if !address.IsRelayed(remote) {
		scope = max(address.ScopeHost, address.ScopeOf(remote))
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	return &Correspondence{directory: d, peer: id, scope: scope, growth: d.growth}
}

// News returns the control messages that the peer has not had yet.
func (c *Correspondence) News() (messages [][]byte) {
	d := c.directory
	d.mu.Lock()
	defer d.mu.Unlock()
	if c.growth != d.growth {
		c.growth = d.growth
		messages = append(messages, []byte{control.Retell})
	}
	if c.wantsAll && time.Since(c.lastRetold) > retellInterval {
		c.upTo, c.wantsAll, c.lastRetold = 0, false, time.Now()
	}
	if c.upTo == d.stamp {
		return messages
	}
	// Cards go first: they tell the peer whose addresses matter.
	for _, s := range d.seats {
		if s.card != nil && s.stamp > c.upTo {
			messages = append(messages, s.card.encode())
		}
	}
	for id, entry := range d.book {
		if entry.stamp > c.upTo && id != c.peer && d.passesOn(id) {
			message := wire.Writer{control.Addresses}
			message.Bytes(entry.envelope)
			messages = append(messages, message)
		}
	}
	c.upTo = d.stamp
	return messages
}

// Hear takes a control message of one of the directory's kinds. An error is the peer's fault.
func (c *Correspondence) Hear(message []byte) error {
	d, r := c.directory, wire.NewReader(message)
	switch kind := r.Byte(); kind {
	case control.Card:
		if told := readCard(r); r.Finish() == nil {
			return d.learnCard(told)
		}
	case control.Addresses:
		if envelope := r.Bytes(maxEnvelopeBytes); r.Finish() == nil {
			return d.learnAddresses(c.peer, c.scope, envelope)
		}
	case control.Retell:
		d.mu.Lock()
		defer d.mu.Unlock()
		c.wantsAll = true
	default:
		r.Fail(fmt.Sprintf("%d is not a kind of control message", kind))
	}
	return r.Finish()
}

// passesOn says whether peers are told a node's addresses. A stranger's go one hop only, so that
// made-up nodes cannot flood the network. It needs d.mu.
func (d *Directory) passesOn(id peer.ID) bool {
	_, linked := d.linked[id]
	return id == d.config.ID || (!d.config.Private[id] && (linked || d.View().roles[id]&(roleValidator|roleSentry) != 0))
}

// retell has a node's addresses sent again, now that they may be passed on. It needs d.mu.
func (d *Directory) retell(id peer.ID) {
	if entry := d.book[id]; entry != nil {
		entry.stamp = d.nextStamp()
	}
}

// nextStamp needs d.mu.
func (d *Directory) nextStamp() uint64 {
	d.stamp++
	return d.stamp
}
