package bodies

import (
	"errors"
	"slices"
	"time"

	"github.com/oortbft/oort/consensus/internal/limits"
	"github.com/oortbft/oort/internal/link"
	"github.com/oortbft/oort/internal/message"
)

// Asks only notes the peer's WantBodies or WantPatch, so that a flood of them gets one answer for each Serve.
func (l *Link) Asks(want message.Message) error {
	if l.wants != nil {
		return errors.New("it asked for more bodies before it had an answer")
	}
	l.wants = want
	return nil
}

// Serve answers the peer's request, if it has one, from a store that may be nil. An honest peer asks
// for nothing twice, so what it costs beyond the size of the store is waste.
func (l *Link) Serve(s *Store, now time.Time) {
	l.turnTo(s)
	want := l.wants
	if want == nil {
		return
	}
	l.wants = nil
	var answer message.Bodies
	// A request may have crossed its sender's removal from the set, so it still gets an answer.
	if s != nil && l.Validator >= 0 {
		switch want := want.(type) {
		case message.WantBodies:
			answer.Bodies = s.find(want)
		case message.WantPatch:
			answer.Bodies = s.findPatch(want)
		}
	}
	frame := message.Encode(answer)
	l.Peer.Send(link.Bulk, frame)
	if l.served += len(frame); s == nil || l.served > s.bytes || len(answer.Bodies) == 0 {
		l.Allowance.Waste(len(frame)+len(message.Encode(want)), now)
	}
}

// turnTo lets go of earlier stores, or each link could keep another's blocks in memory.
func (l *Link) turnTo(s *Store) {
	if l.servedFrom == s {
		return
	}
	l.servedFrom, l.served = s, 0
	l.queue = slices.DeleteFunc(l.queue, func(n *need) bool { return n.store != s })
	if l.asked != nil && l.asked.need.store != s {
		l.asked = &request{need: &need{met: true}} // its answer is still due
	}
}

func (s *Store) held(hash message.Hash, isBlock bool) (data []byte, found bool) {
	if isBlock {
		data, found = s.blocks[hash]
	} else {
		data, found = s.pinned[hash]
	}
	return data, found
}

func (s *Store) find(want message.WantBodies) (bodies [][]byte) {
	size := 0
	for _, hash := range want.Hashes {
		data, found := s.held(hash, want.Block)
		if !found && !want.Block {
			data, _, _, found = s.pool.Lookup(hash)
		}
		if !found || len(data) > want.Room {
			continue
		}
		if size += int(message.SizeInBlock(len(data))); size > min(limits.Answer, want.Room) && len(bodies) > 0 {
			break
		}
		bodies = append(bodies, data)
	}
	return bodies
}
