package acs_test

import (
	crand "crypto/rand"
	"fmt"
	"log"

	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/acs"
	"github.com/oortbft/oort/protocol/quorum"
)

// Three of four validators agree on a common subset while the fourth is down. The transport is a
// queue. Any will do that is private, names the sender and loses nothing.
func Example() {
	validators := quorum.Equal(4)
	instances := make([]*acs.ACS, 3)

	var messages, timers []func()
	var dispatch func(from int, step acs.Step)
	dispatch = func(from int, step acs.Step) {
		for _, e := range step.Messages {
			for to := range instances {
				if e.To == to || (e.To == protocol.Everyone && to != from) {
					messages = append(messages, func() {
						step, _ := instances[to].Handle(from, e.Data)
						dispatch(to, step)
					})
				}
			}
		}
		// A wait for stragglers has to end, but when it does affects only speed.
		for _, wait := range step.Waits {
			timers = append(timers, func() { dispatch(from, instances[from].EndPatience(wait)) })
		}
	}

	for i := range instances {
		config := acs.Config{Validators: validators, Self: i, EarlyRounds: 3, Sharing: acs.Hash, MaxValueBytes: 100}
		copy(config.Session[:], "example, height 1")
		crand.Read(config.Seed[:])
		var err error
		instances[i], err = acs.New(config)
		if err != nil {
			log.Fatal(err)
		}
		dispatch(i, instances[i].Propose(fmt.Appendf(nil, "hello from %d", i)))
	}
	for len(messages) > 0 || len(timers) > 0 {
		if len(messages) == 0 {
			messages, timers = timers, nil
		}
		next := messages[0]
		messages = messages[1:]
		next()
	}

	output, _ := instances[0].Output()
	for _, proposal := range output.Proposals {
		fmt.Printf("%d: %s\n", proposal.Proposer, proposal.Value)
	}
	// Output:
	// 0: hello from 0
	// 1: hello from 1
	// 2: hello from 2
}
