package sim_test

import (
	"fmt"

	"github.com/oortbft/oort/protocol/acast"
	"github.com/oortbft/oort/protocol/quorum"
	"github.com/oortbft/oort/protocol/sim"
)

// An A-Cast takes two message delays when everyone echoes, and three when somebody does not.
func Example() {
	for _, silent := range []quorum.Set{{}, quorum.SetOf(3)} {
		setup := sim.Setup{Validators: quorum.Equal(4), Faulty: silent, Behaviour: sim.Silent}
		result, err := sim.Run(setup, func(seat sim.Seat) sim.Node {
			party := seat.Party()
			group := acast.New(party, acast.Config{MaxBytes: 5})
			return sim.Host(party, group, func() { group.Broadcast([]byte("hello")) }, func() bool {
				return group.Delivered().Has(0)
			})
		})
		fmt.Println(result.Delays, err)
	}
	// Output:
	// 2 <nil>
	// 3 <nil>
}
