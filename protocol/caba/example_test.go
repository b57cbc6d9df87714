package caba_test

import (
	"context"
	crand "crypto/rand"
	"fmt"
	"log"
	"math/rand/v2"
	"strings"

	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/avss"
	"github.com/oortbft/oort/protocol/caba"
	"github.com/oortbft/oort/protocol/coin"
	"github.com/oortbft/oort/protocol/mvba"
	"github.com/oortbft/oort/protocol/quorum"
)

// Four validators agree on three strings at once. Each is a goroutine, and the transport is a
// channel for each. Any transport will do that is private, names the sender and loses nothing.
func Example() {
	inputs := [][]string{
		{"north", "red", "one"},
		{"north", "red", "two"},
		{"north", "red", "three"},
		{"north", "blue", "four"},
	}
	validators := quorum.Equal(len(inputs))
	config := caba.Config{Instances: 3, Coins: coin.From(avss.Hash(validators))}

	type packet struct {
		from int
		data []byte
	}
	inboxes := make([]chan packet, len(inputs))
	for i := range inboxes {
		inboxes[i] = make(chan packet)
	}
	outputs := make(chan []mvba.Value, len(inputs))
	ctx, stop := context.WithCancel(context.Background())
	defer stop()
	post := func(to int, p packet) {
		select {
		case inboxes[to] <- p:
		case <-ctx.Done():
		}
	}

	validator := func(self int) {
		var seed [32]byte
		crand.Read(seed[:])
		party, err := protocol.NewParty(
			protocol.Config{Validators: validators, Self: self, Random: rand.NewChaCha8(seed)},
		)
		if err != nil {
			log.Fatal(err)
		}
		agreement, err := caba.NewMulti(party, config, 16)
		if err != nil {
			log.Fatal(err)
		}
		var values []mvba.Value
		for _, input := range inputs[self] {
			values = append(values, mvba.Some([]byte(input)))
		}
		agreement.Input(values)

		// It goes on after its own output, because the others may still need it.
		for reported := false; ; {
			for _, e := range party.Flush().Messages {
				for to := range inboxes {
					if e.To == to || (e.To == protocol.Everyone && to != self) {
						go post(to, packet{self, e.Data})
					}
				}
			}
			if output, ok := agreement.Output(); ok && !reported {
				outputs <- output
				reported = true
			}
			select {
			case p := <-inboxes[self]:
				agreement.Handle(p.from, p.data)
			case <-ctx.Done():
				return
			}
		}
	}
	for self := range inputs {
		go validator(self)
	}

	// Three of four are enough for "red". The last instance has no such value, and gives ⊥.
	for range inputs {
		var line []string
		for _, value := range <-outputs {
			b, ok := value.Bytes()
			line = append(line, fmt.Sprintf("%q %t", b, ok))
		}
		fmt.Println(strings.Join(line, ", "))
	}
	// Output:
	// "north" true, "red" true, "" false
	// "north" true, "red" true, "" false
	// "north" true, "red" true, "" false
	// "north" true, "red" true, "" false
}
