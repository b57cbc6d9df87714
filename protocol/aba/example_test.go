package aba_test

import (
	"fmt"
	"log"

	"github.com/oortbft/oort/protocol/aba"
	"github.com/oortbft/oort/protocol/avss"
	"github.com/oortbft/oort/protocol/coin"
	"github.com/oortbft/oort/protocol/quorum"
	"github.com/oortbft/oort/protocol/sim"
)

// Seven validators with split inputs agree on a bit in the simulator, while two of them equivocate.
// Packages coin, caba and acs have examples with a transport of their own.
func Example() {
	validators := quorum.Equal(7)
	config := aba.Config{Coins: coin.From(avss.Hash(validators))}
	setup := sim.Setup{
		Validators: validators,
		Seed:       1,
		Scheduler:  sim.Random(),
		Faulty:     quorum.SetOf(5, 6),
		Behaviour:  sim.Equivocating,
	}
	instances := make([]*aba.ABA, validators.Len())
	_, err := sim.Run(setup, func(seat sim.Seat) sim.Node {
		party := seat.Party()
		a := aba.New(party, config)
		instances[seat.Self] = a
		input := quorum.Where(1, func(int) bool { return (seat.Self%2 == 0) != seat.Second })
		return sim.Host(party, a, func() { a.Input(input) }, a.Done)
	})
	if err != nil {
		log.Fatal(err)
	}
	decided := map[quorum.Set]int{}
	for _, a := range instances[:5] {
		ones, _ := a.Output()
		decided[ones]++
	}
	fmt.Println("different decisions:", len(decided))
	// Output: different decisions: 1
}
