package gather_test

import (
	"fmt"
	"log"

	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/acast"
	"github.com/oortbft/oort/protocol/gather"
	"github.com/oortbft/oort/protocol/quorum"
	"github.com/oortbft/oort/protocol/sim"
)

// The first number of a message says which part it is for.
const (
	forBroadcasts = iota
	forGather
)

// A collector is a primitive made of two others: it gathers the senders of an A-Cast.
type collector struct {
	party      *protocol.Party
	broadcasts *acast.Group
	gather     *gather.Gather
}

func (c collector) Handle(from int, message []byte) bool {
	parts := protocol.Parts{forBroadcasts: c.broadcasts.Handle, forGather: c.gather.Handle}
	changed := c.party.Dispatch(from, message, parts)
	c.gather.Deliver(c.broadcasts.Delivered())
	return changed
}

func (c collector) Waiting() []protocol.Need { return c.gather.Waiting() }

// Seven validators hear each other in different orders. Their sets can differ, but a quorum is in all of them.
func Example() {
	validators := quorum.Equal(7)
	var collectors []collector
	_, err := sim.Run(sim.Setup{Validators: validators, Scheduler: sim.Skew(1)}, func(seat sim.Seat) sim.Node {
		party := seat.Party()
		c := collector{
			party:      party,
			broadcasts: acast.New(party.Sub(forBroadcasts), acast.Config{MaxBytes: 5}),
			gather:     gather.New(party.Sub(forGather)),
		}
		collectors = append(collectors, c)
		return sim.Host(party, c, func() { c.broadcasts.Broadcast([]byte("hello")) }, func() bool {
			_, done := c.gather.Output()
			return done
		})
	})
	if err != nil {
		log.Fatal(err)
	}
	core := validators.All()
	for _, c := range collectors {
		set, _ := c.gather.Output()
		core = core.Intersect(set)
	}
	fmt.Println("the core is a quorum:", validators.IsQuorum(core))
	// Output: the core is a quorum: true
}
