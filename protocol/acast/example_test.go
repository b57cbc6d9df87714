package acast_test

import (
	"fmt"
	"log"

	"github.com/oortbft/oort/protocol/acast"
	"github.com/oortbft/oort/protocol/quorum"
	"github.com/oortbft/oort/protocol/sim"
)

// Validator 3 tells validators 0 and 2 one thing, and validator 1 another. All three deliver the same.
func Example() {
	groups := make([]*acast.Group, 4)
	setup := sim.Setup{Validators: quorum.Equal(4), Faulty: quorum.SetOf(3), Behaviour: sim.Equivocating}
	_, err := sim.Run(setup, func(seat sim.Seat) sim.Node {
		party := seat.Party()
		group := acast.New(party, acast.Config{MaxBytes: 16})
		groups[seat.Self] = group
		value := "attack"
		if seat.Second {
			value = "retreat"
		}
		start := func() {
			if seat.Self == 3 {
				group.Broadcast([]byte(value))
			}
		}
		return sim.Host(party, group, start, func() bool { return group.Delivered().Has(3) })
	})
	if err != nil {
		log.Fatal(err)
	}
	for i, group := range groups[:3] {
		fmt.Printf("%d delivers %s\n", i, group.Value(3))
	}
	// Output:
	// 0 delivers attack
	// 1 delivers attack
	// 2 delivers attack
}
