package bodies

import (
	"sync"
	"time"

	"github.com/oortbft/oort/consensus/internal/limits"
	"github.com/oortbft/oort/internal/link"
	"github.com/oortbft/oort/internal/message"
)

// A Client is the account of a peer that asks for bodies. Any goroutine may use it, with a store that no longer
// changes.
type Client struct {
	Peer      link.Peer
	Allowance *limits.Allowance

	mutex sync.Mutex
	// It has been sent so many bytes of this height.
	height int64
	served int
}

// Serve answers a WantBodies or a WantPatch from a store, which may be nil. An honest peer asks for nothing twice,
// so what it costs beyond the size of the store is waste.
func (c *Client) Serve(want message.Message, s *Store, now time.Time) {
	var answer message.Bodies
	if s != nil {
		switch want := want.(type) {
		case message.WantBodies:
			answer.Bodies = s.find(want)
		case message.WantPatch:
			answer.Bodies = s.findPatch(want)
		}
	}
	frame := message.Encode(answer)
	c.Peer.Send(link.Bulk, frame)
	if len(answer.Bodies) == 0 || c.count(s.height, len(frame)) > s.bodyBytes+s.blockBytes {
		c.Allowance.Waste(len(frame)+len(message.Encode(want)), now)
	}
}

func (c *Client) count(height int64, bytes int) (served int) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if height > c.height {
		c.height, c.served = height, 0
	}
	c.served += bytes
	return c.served
}

func (s *Store) held(hash message.Hash, isBlock bool) (data []byte, found bool) {
	if isBlock {
		data, found = s.blocks[hash]
		return data, found
	}
	data, found = s.pinned[hash]
	if !found {
		data, _, _, found = s.pool.Lookup(hash)
	}
	return data, found
}

func (s *Store) find(want message.WantBodies) (bodies [][]byte) {
	size := 0
	for _, hash := range want.Hashes {
		data, found := s.held(hash, want.Block)
		if !found || len(data) > want.Room {
			continue
		}
		size += int(message.SizeInBlock(len(data)))
		if size > min(limits.Answer, want.Room) && len(bodies) > 0 {
			break
		}
		bodies = append(bodies, data)
	}
	return bodies
}
