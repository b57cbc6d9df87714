package p2p

import (
	"bytes"
	"time"
)

// retellInterval is how often a peer can have everything sent again.
const retellInterval = 2 * time.Second

// telling is how much of this node's knowledge a peer has been sent. Cards and addresses are
// stamped as they are learned, so one number says which are new to the peer.
type telling struct {
	upTo  uint64
	reach []byte
	// wantsAll is the peer's request to start over, and askAll this node's, not yet sent.
	wantsAll, askAll bool
	lastRetold       time.Time
}

// nextStamp needs n.mu.
func (n *Network) nextStamp() uint64 {
	n.stamp++
	return n.stamp
}

// news returns the control messages that the peer has not had yet.
func (n *Network) news(l *peerLink) (messages [][]byte) {
	n.mu.Lock()
	defer n.mu.Unlock()
	t := &l.telling
	if t.askAll {
		t.askAll = false
		messages = append(messages, []byte{kindRetell})
	}
	if t.wantsAll && time.Since(t.lastRetold) > retellInterval {
		t.upTo, t.wantsAll, t.lastRetold = 0, false, time.Now()
	}
	if t.upTo < n.stamp {
		// Cards go first: they tell the peer whose addresses matter.
		for _, s := range n.validators {
			if s.card != nil && s.stamp > t.upTo {
				messages = append(messages, s.card.encode())
			}
		}
		for id, entry := range n.book {
			if entry.stamp > t.upTo && id != l.id && n.passesOn(id) {
				messages = append(messages, entry.message)
			}
		}
		t.upTo = n.stamp
	}
	if n.isKnown(l.id) && !bytes.Equal(t.reach, n.reach) {
		t.reach = n.reach
		messages = append(messages, n.reach)
	}
	return messages
}
