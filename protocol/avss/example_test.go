package avss_test

import (
	"fmt"
	"log"
	"math/rand/v2"

	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/avss"
	"github.com/oortbft/oort/protocol/quorum"
)

// Validator 0 shares a bid. The others know that it is fixed, and learn it only once enough of them open it.
func Example() {
	validators := quorum.Equal(4)
	scheme := avss.Hash(validators)
	parties := make([]*protocol.Party, 4)
	sharings := make([]avss.Sharing, 4)
	for i := range parties {
		random := rand.NewChaCha8([32]byte{byte(i)}) // Use a secret seed.
		party, err := protocol.NewParty(protocol.Config{Validators: validators, Self: i, Random: random})
		if err != nil {
			log.Fatal(err)
		}
		parties[i], sharings[i] = party, scheme.New(party, []int{8}) // one secret of 8 bytes from each dealer
	}
	// exchange delivers messages until there are none.
	exchange := func() {
		for busy := true; busy; {
			busy = false
			for from, party := range parties {
				for _, e := range party.Flush().Messages {
					busy = true
					for to, sharing := range sharings {
						if e.To == to || (e.To == protocol.Everyone && to != from) {
							sharing.Handle(from, e.Data)
						}
					}
				}
			}
		}
	}

	sharings[0].Deal([][]byte{[]byte("42 euros")})
	exchange()
	fmt.Println("shared by", sharings[3].Shared())

	bid := avss.ID{Dealer: 0, Index: 0}
	for _, opener := range []int{3, 2} {
		sharings[opener].Open([]avss.ID{bid})
		exchange()
		secret, ok := sharings[3].Secret(bid)
		fmt.Printf("after %d opens: %q %t\n", opener, secret, ok)
	}
	// Output:
	// shared by {0}
	// after 3 opens: "" false
	// after 2 opens: "42 euros" true
}
