package mvba_test

import (
	"fmt"
	"log"

	"github.com/oortbft/oort/protocol/coin"
	"github.com/oortbft/oort/protocol/mvba"
	"github.com/oortbft/oort/protocol/quorum"
	"github.com/oortbft/oort/protocol/sim"
)

// Four validators agree on a colour. Where three have the same input they take it, and where all differ, none.
func Example() {
	validators := quorum.Equal(4)
	config := mvba.Config{Coins: coin.Keyed(validators), MaxBytes: 16}
	for _, inputs := range [][]string{{"red", "red", "red", "blue"}, {"red", "green", "blue", "grey"}} {
		instances := make([]*mvba.MVBA, len(inputs))
		_, err := sim.Run(sim.Setup{Validators: validators}, func(seat sim.Seat) sim.Node {
			party := seat.Party()
			instance := mvba.New(party, config)
			instances[seat.Self] = instance
			start := func() { instance.Input(mvba.Some([]byte(inputs[seat.Self]))) }
			return sim.Host(party, instance, start, func() bool {
				_, done := instance.Output()
				return done
			})
		})
		if err != nil {
			log.Fatal(err)
		}
		output, _ := instances[3].Output()
		colour, agreed := output.Bytes()
		fmt.Printf("%q %t\n", colour, agreed)
	}
	// Output:
	// "red" true
	// "" false
}
