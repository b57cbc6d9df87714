package quorum_test

import (
	"fmt"
	"log"

	"github.com/oortbft/oort/protocol/quorum"
)

func Example() {
	validators, err := quorum.NewValidators([]int64{5, 3, 2, 1})
	if err != nil {
		log.Fatal(err)
	}
	for _, set := range []quorum.Set{quorum.SetOf(0, 1), quorum.SetOf(1, 2, 3), quorum.SetOf(2, 3)} {
		fmt.Println(set, "quorum:", validators.IsQuorum(set), "witness:", validators.IsWitness(set))
	}
	// Output:
	// {0 1} quorum: true witness: true
	// {1 2 3} quorum: false witness: true
	// {2 3} quorum: false witness: false
}
