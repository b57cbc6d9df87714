package coin_test

import (
	"fmt"
	"log"
	"math/big"
	"math/rand/v2"

	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/avss"
	"github.com/oortbft/oort/protocol/coin"
	"github.com/oortbft/oort/protocol/quorum"
)

// Four validators toss a coin with 10³⁰ sides, with no cryptographic assumption in the protocol.
// The transport is a queue. Any will do that is private, names the sender and loses nothing.
func Example() {
	validators := quorum.Equal(4)
	scheme, err := avss.Statistical(validators)
	if err != nil {
		log.Fatal(err)
	}
	domain := new(big.Int).Exp(big.NewInt(10), big.NewInt(30), nil)

	type packet struct {
		from int
		protocol.Envelope
	}
	var queue []packet
	parties, coins := make([]*protocol.Party, 4), make([]*coin.Coin, 4)
	send := func(from int) {
		for _, envelope := range parties[from].Flush().Messages {
			queue = append(queue, packet{from, envelope})
		}
	}

	for i := range coins {
		// A fixed seed keeps this example's output fixed. Use a secret one.
		random := rand.NewChaCha8([32]byte{byte(i)})
		parties[i], err = protocol.NewParty(protocol.Config{Validators: validators, Self: i, Random: random})
		if err != nil {
			log.Fatal(err)
		}
		coins[i] = coin.New(parties[i], scheme, domain)
		coins[i].Start()
		coins[i].Open()
		send(i)
	}
	for ; len(queue) > 0; queue = queue[1:] {
		for to, c := range coins {
			if p := queue[0]; p.To == to || (p.To == protocol.Everyone && p.from != to) {
				c.Handle(p.from, p.Data)
				send(to)
			}
		}
	}

	for _, c := range coins {
		fmt.Println(c.Value())
	}
	// Output:
	// 508583960546678979182426484820 true
	// 508583960546678979182426484820 true
	// 508583960546678979182426484820 true
	// 508583960546678979182426484820 true
}
