package sim_test

import (
	"bytes"
	"fmt"
	"log"

	"github.com/oortbft/oort/protocol/acs"
	"github.com/oortbft/oort/protocol/quorum"
	"github.com/oortbft/oort/protocol/sim"
)

// An adversary has two halves: nodes for the faulty seats, and a scheduler. Neither needs to know how messages
// are encoded. Here a faulty proposer runs the honest code but changes its value on the way to one victim, and
// the network delivers everything to that victim last.
func Example_adversary() {
	const traitor, victim = 3, 1
	lie := func(to int, data []byte) [][]byte {
		if to == victim {
			data = bytes.ReplaceAll(data, []byte("pay Alice"), []byte("pay Carol"))
		}
		return [][]byte{data} // Return none to drop a message, or several to add some.
	}
	setup := sim.Setup{
		Validators: quorum.Equal(4),
		Faulty:     quorum.SetOf(traitor),
		Behaviour:  sim.AsBuilt, // The faulty run whatever node is built for them below.
		Scheduler:  sim.Postpone(func(m sim.Message) bool { return m.To == victim }),
		Patient:    true,
	}

	instances := make([]*acs.ACS, 4)
	_, err := sim.Run(setup, func(seat sim.Seat) sim.Node {
		instance, err := acs.New(acs.Config{
			Validators: seat.Validators, Self: seat.Self, Session: seat.Session, Random: seat.Random,
			EarlyRounds: 3, Sharing: acs.Auto, MaxValueBytes: 32,
		})
		if err != nil {
			log.Fatal(err)
		}
		instances[seat.Self] = instance
		if seat.Self == traitor {
			// Any other implementation of sim.Node would do as well.
			return sim.Tamper(seat, sim.HostACS(instance, []byte("pay Alice"), quorum.Set{}), lie)
		}
		return sim.HostACS(instance, []byte("hello"), quorum.Set{})
	})
	// Run fails if an honest validator is stuck, or accuses another honest one.
	if err != nil {
		log.Fatal(err)
	}

	offered, _ := instances[victim].Offered(traitor)
	delivered, _ := instances[victim].Delivered(traitor)
	fmt.Printf("the victim was offered %q, and delivers %q\n", offered, delivered)
	// Output:
	// the victim was offered "pay Carol", and delivers "pay Alice"
}
