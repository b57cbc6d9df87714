package experiments

import (
	"fmt"
	"slices"

	"github.com/oortbft/oort/protocol/quorum"
)

// Ben-Or and El-Yaniv's Select is modelled for four parties, as in appendix A, over ideal A-Cast,
// A-OLE and A-BA. Party i's input is the number i. It is UNSOUND: its bound on rounds does not hold.
const (
	parties   = 4
	tolerated = 1
	empty     = -1 // the paper's ∅
	invented  = 99 // a value that nobody input
)

// A selectSchedule is all that the adversary chooses in one iteration.
type selectSchedule struct {
	accepted [parties][]int // the A-Cast⁺ values that each party accepts in Spread, in order
	first    int            // the party that ends Spread first
	relay    quorum.Set     // the Relay set of every A-Cast⁺
	prompt   quorum.Set     // the parties that go on after the election; the other is delayed
	corrupt  int
}

// staticAttack is the schedule of the paper's static attack, with parties numbered from 0.
func staticAttack() selectSchedule {
	return selectSchedule{
		accepted: [parties][]int{{0, 2, 3, 1}, {1, 2, 3, 0}, {0, 2, 3}, {1, 2, 3}},
		first:    3, relay: quorum.SetOf(0, 1, 2), prompt: quorum.SetOf(0, 2, 3), corrupt: 0,
	}
}

// spread returns whose values are in each party's view, and the core: the vector of the first to end.
func (s selectSchedule) spread() (views [parties]quorum.Set, core quorum.Set, err error) {
	var vectors [parties]quorum.Set
	for i, order := range s.accepted {
		views[i], vectors[i] = quorum.SetOf(order...), quorum.SetOf(order[:2*tolerated+1]...)
	}
	for i := range views {
		// A vector's A-Cast ends only if 2t+1 parties take part, having accepted all its values.
		usable := quorum.Where(parties, func(sender int) bool {
			participants := quorum.Where(parties, func(j int) bool { return vectors[sender].SubsetOf(views[j]) })
			return participants.Len() > 2*tolerated && participants.Has(i)
		})
		if usable.Len() <= tolerated {
			return views, core, fmt.Errorf("party %d cannot end Spread under this schedule", i+1)
		}
	}
	return views, vectors[s.first], nil
}

// iterate runs epochs 3 to 7. It returns the epoch in which Select returns, or 0 if it starts over.
func (s selectSchedule) iterate(views [parties]quorum.Set, leader int) int {
	// Epoch 3: input the leader's value, if it is in the view.
	var inputs []int
	var deflecting quorum.Set
	for i := range s.prompt.Members() {
		input := empty
		if views[i].Has(leader) {
			input, deflecting = leader, deflecting.With(i)
		}
		if i == s.corrupt {
			input = invented
		}
		inputs = append(inputs, input)
	}
	if idealAgreement(inputs) != empty {
		return 3
	}

	// Epochs 4 to 6: the prompt parties accept each other's views and values. A deflected value
	// counts if t+1 of its Relay set have it in those views.
	input := empty
	if !deflecting.IsEmpty() && s.relay.Has(leader) && s.relay.Intersect(deflecting).Len() > tolerated {
		input = leader
	}

	// Epoch 7. Here the corrupt party follows the protocol.
	if idealAgreement(slices.Repeat([]int{input}, s.prompt.Len())) != empty {
		return 7
	}
	return 0
}

// idealAgreement is the paper's A-BA functionality, with an adversary that picks ∅ whenever it may.
func idealAgreement(inputs []int) int {
	for _, candidate := range inputs {
		if quorum.Where(len(inputs), func(i int) bool { return inputs[i] == candidate }).Len() >= parties-2*tolerated {
			return candidate
		}
	}
	return empty
}
