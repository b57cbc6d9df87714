package experiments

import (
	"slices"

	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/aba"
	"github.com/oortbft/oort/protocol/acast"
	"github.com/oortbft/oort/protocol/coin"
	"github.com/oortbft/oort/protocol/quorum"
)

// The parts of the Turpin-Coan extension.
const (
	extensionInputs = iota
	extensionPairs
	extensionBinary
)

// noValue is the predefined default output, from outside the domain.
const noValue = -1

// turpinCoan is the figure "The asynchronous Turpin-Coan extension", for values of one byte and a
// given t. It is UNSAFE unless t < n/5.
type turpinCoan struct {
	party         *protocol.Party
	t             int
	input         byte
	defiant       bool // faulty: it claims to be content and not alert, whatever it sees
	inputs, pairs *acast.Group
	binary        *aba.ABA
	perplexed     bool
	done          bool
	output        int
}

func newTurpinCoan(party *protocol.Party, coins coin.Source, t int, input byte) *turpinCoan {
	return &turpinCoan{
		party: party,
		t:     t,
		input: input,
		inputs: acast.New(
			party.Sub(extensionInputs),
			acast.Config{MaxBytes: 1, Valid: func(_ int, v []byte) bool { return len(v) == 1 }},
		),
		pairs: acast.New(
			party.Sub(extensionPairs),
			acast.Config{MaxBytes: 2, Valid: func(_ int, v []byte) bool { return len(v) == 2 && v[1] <= 1 }},
		),
		binary: aba.New(party.Sub(extensionBinary), aba.Config{Coins: coins}),
	}
}

// Step 1.
func (tc *turpinCoan) start() { tc.inputs.Broadcast([]byte{tc.input}) }

func (tc *turpinCoan) Waiting() []protocol.Need { return tc.binary.Waiting() }

func (tc *turpinCoan) Handle(from int, message []byte) bool {
	if !tc.party.Dispatch(from, message, protocol.Parts{tc.inputs.Handle, tc.pairs.Handle, tc.binary.Handle}) {
		return false
	}
	tc.advance()
	return true
}

// value is v[j], of steps 2 and 4.
func (tc *turpinCoan) value(j int) (byte, bool) {
	if known := slices.Concat(tc.inputs.Value(j), tc.pairs.Value(j)); len(known) > 0 {
		return known[0], true
	}
	return 0, false
}

func (tc *turpinCoan) advance() {
	n := tc.party.Validators().Len()
	count := func(holds func(j int) bool) int { return quorum.Where(n, holds).Len() }
	claims := func(j int, perplexed byte) bool {
		return tc.pairs.Delivered().Has(j) && tc.pairs.Value(j)[1] == perplexed
	}

	// Step 3.
	if !tc.pairs.Sent() && tc.inputs.Delivered().Len() >= n-tc.t {
		pair := []byte{tc.input, 0}
		if !tc.defiant &&
			count(func(j int) bool { return has(tc.value(j)) && valueOf(tc.value(j)) != tc.input }) > tc.t {
			tc.perplexed, pair[1] = true, 1
		}
		tc.pairs.Broadcast(pair)
	}

	// Step 5.
	if tc.pairs.Sent() && tc.pairs.Delivered().Len() >= n-tc.t && tc.binary.Iteration() == 0 {
		tc.binary.Input(bit(!tc.defiant && count(func(j int) bool { return claims(j, 1) }) > tc.t))
	}

	// Step 6. A tie goes to the lower value; the attack would mirror any other rule.
	if tc.done || !tc.binary.Done() {
		return
	}
	tc.done, tc.output = true, int(tc.input)
	if valueOf(tc.binary.Output()).Has(0) {
		tc.output = noValue
	} else if tc.perplexed {
		votes := make([]int, 256)
		for j := range n {
			if claims(j, 0) {
				votes[valueOf(tc.value(j))]++
			}
		}
		tc.output = slices.Index(votes, slices.Max(votes))
	}
}
