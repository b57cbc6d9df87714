package consensus

import (
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/consensus/internal/ballots"
	"github.com/oortbft/oort/consensus/internal/limits"
	"github.com/oortbft/oort/internal/link"
	"github.com/oortbft/oort/internal/message"
)

// maxArrivals is the most small frames that wait, so that their votes can be verified together.
const maxArrivals = 256

// An arrival is a frame that has not been acted on.
type arrival struct {
	from    *peer
	frame   []byte
	decoded message.Message
	err     error
}

// Receive takes one frame from a link.
func (c *Core) Receive(from link.Peer, _ link.Lane, frame []byte) {
	if p := c.peers.find(from); p != nil {
		p.heardAt = c.now()
		c.arrive(p, frame)
	}
}

func (c *Core) arrive(p *peer, frame []byte) {
	if p.dropped {
		return
	}
	decoded, err := message.Decode(frame)
	if c.arrivals = append(c.arrivals, arrival{p, frame, decoded, err}); len(frame) > limits.VotesFrame || len(c.arrivals) == maxArrivals {
		c.takeArrivals()
	}
}

// takeArrivals acts on the waiting frames, in order.
func (c *Core) takeArrivals() {
	arrivals := c.arrivals
	if c.arrivals = nil; len(arrivals) > 1 {
		c.expectVotes(arrivals)
	}
	for _, a := range arrivals {
		c.receive(a)
	}
}

// expectVotes takes only validators' own, since one bad signature makes a whole batch slow.
func (c *Core) expectVotes(arrivals []arrival) {
	h, v := c.height, c.voter
	votes := map[*ballots.Box][]*types.Vote{}
	for _, a := range arrivals {
		if a.from.index == notValidator {
			continue
		}
		switch m := a.decoded.(type) {
		case message.Precommit:
			if box, vote, _ := c.openPrecommit(m); vote != nil && a.from.signed(vote) {
				votes[box] = append(votes[box], vote)
			}
		case message.Batch:
			if v == nil || m.Height != h.number || m.Session != h.session() || int(m.Round) != v.round.number {
				continue
			}
			for _, item := range m.Items {
				if prevote, ok := item.(message.Prevote); ok {
					votes[h.box] = append(votes[h.box], v.prevoteOf(a.from.index, v.round.number, prevote.BlockID, prevote.Signature))
					break
				}
			}
		}
	}
	for box, expected := range votes {
		box.Expect(expected)
	}
}
