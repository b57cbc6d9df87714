// Package aba is Canetti and Rabin's binary asynchronous Byzantine agreement, whole or truncated,
// for many executions at once. In each execution honest validators decide the same bit, which one
// of them input, and they do so within one iteration of each other (the paper's 1-shift property).
// Each iteration ends an execution with constant probability.
//
// It assumes that the faulty hold less than a third of the power. Only termination depends on the coin.
package aba

import (
	"fmt"
	"math/big"

	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/coin"
	"github.com/oortbft/oort/protocol/quorum"
)

// Config is the same at all validators.
type Config struct {
	Coins coin.Source
	// Instances is the number of questions to agree on. Less than 1 means 1.
	Instances int
	// Copies is the number of executions for each instance, which share its input but can decide
	// differently. Bit k of an iteration's toss is the coin of every copy k. Less than 1 means 1.
	Copies int
	// Iterations truncates the run. With 0 it goes on until all executions are decided.
	Iterations int
}

// Decisions are the instances in which some copy has decided 0, and those in which some has decided 1.
type Decisions struct{ Zero, One quorum.Set }

// ABA is one validator's part. The executions share their A-Casts as bit vectors, in which copy k
// of instance j has the place k·Instances + j.
type ABA struct {
	party      *protocol.Party
	config     Config
	executions int
	window     *protocol.Window
	iterations map[int]*iteration
	current    int        // 0 before Input
	decided    quorum.Set // executions
	ones       quorum.Set // those of them that decided 1
	decidedIn  []int      // by execution
	doneIn     int        // the iteration that completed the output
}

// New returns a run that has no input yet. Until it has, it only relays broadcasts.
func New(party *protocol.Party, config Config) *ABA {
	config.Instances, config.Copies = max(config.Instances, 1), max(config.Copies, 1)
	executions := config.Instances * config.Copies
	return &ABA{
		party: party, config: config, executions: executions, window: protocol.NewWindow(party),
		iterations: map[int]*iteration{}, decidedIn: make([]int, executions),
	}
}

// Input starts the run, with 1 for the given instances and 0 for the rest. Only the first counts.
func (a *ABA) Input(ones quorum.Set) {
	if a.current == 0 {
		a.enter(1, quorum.Where(a.executions, func(e int) bool { return ones.Has(e % a.config.Instances) }))
		a.advance()
	}
}

// Done reports whether the output is complete: every execution is decided, or the run is truncated.
func (a *ABA) Done() bool { return a.doneIn > 0 }

// Iteration is the one that completed the output, or else the one under way.
func (a *ABA) Iteration() int {
	if a.Done() {
		return a.doneIn
	}
	return a.current
}

// Output is the set of instances that decided 1, once Done. It suits a whole run with one copy.
func (a *ABA) Output() (quorum.Set, bool) { return a.DecidedBy(a.doneIn).One, a.Done() }

// DecidedBy is what had been decided by the end of an iteration: the paper's sets S for it.
func (a *ABA) DecidedBy(iteration int) Decisions {
	some := func(bit bool) quorum.Set {
		return quorum.Where(a.config.Instances, func(instance int) bool {
			for e := instance; e < a.executions; e += a.config.Instances {
				if a.decided.Has(e) && a.decidedIn[e] <= iteration && a.ones.Has(e) == bit {
					return true
				}
			}
			return false
		})
	}
	return Decisions{Zero: some(false), One: some(true)}
}

// Contested are the instances in which honest validators are known here to have different inputs: each
// value is this validator's own, or that of a witness.
func (a *ABA) Contested() quorum.Set {
	first := a.iterations[1]
	if first == nil {
		return quorum.Set{}
	}
	return first.contested(a.config.Instances)
}

// Handle implements protocol.Primitive.
func (a *ABA) Handle(from int, message []byte) bool {
	return a.window.Handle(from, message, func(number int, rest []byte) bool {
		if a.config.Iterations > 0 && number > a.config.Iterations {
			return a.party.Reject(from, protocol.Malformed)
		}
		if !a.iteration(number).handle(from, rest) {
			return false
		}
		a.advance()
		return true
	})
}

// Waiting implements protocol.Primitive.
func (a *ABA) Waiting() []protocol.Need {
	if a.current == 0 || a.Done() {
		return nil
	}
	return protocol.Within(fmt.Sprintf("iteration %d", a.current), a.iterations[a.current].waiting())
}

func (a *ABA) iteration(number int) *iteration {
	if a.iterations[number] == nil {
		var newCoin func(*protocol.Party) coin.Toss
		if number != a.config.Iterations {
			newCoin = func(party *protocol.Party) coin.Toss {
				return a.config.Coins(party, new(big.Int).Lsh(big.NewInt(1), uint(a.config.Copies)))
			}
		}
		a.iterations[number] = newIteration(a.window.Stage(number), a.executions, newCoin)
	}
	return a.iterations[number]
}

func (a *ABA) enter(number int, estimates quorum.Set) {
	a.current = number
	a.window.Reach(number)
	a.iteration(number).join(estimates)
}

func (a *ABA) advance() {
	for a.current > 0 {
		it, last := a.iterations[a.current], a.current == a.config.Iterations
		if !a.Done() {
			a.decide(it.strong)
			if a.decided.Len() == a.executions || (last && it.finished) {
				a.doneIn = a.current
			}
		}
		if !it.finished || last || (a.Done() && !a.stillNeeded()) {
			return
		}
		estimates, ok := a.nextEstimates(it)
		if !ok {
			return
		}
		a.enter(a.current+1, estimates)
	}
}

// stillNeeded reports whether a validator that has decided everything must take part in the next
// iteration. All others decide by the end of that one, so it is the last, and only if somebody is in it.
func (a *ABA) stillNeeded() bool {
	next := a.iterations[a.current+1]
	return a.current == a.doneIn && next != nil && next.heard
}

func (a *ABA) decide(strong grade) {
	if strong.has.SubsetOf(a.decided) {
		return
	}
	fresh := strong.has.Minus(a.decided)
	for e := range fresh.Members() {
		a.decidedIn[e] = a.current
	}
	a.decided, a.ones = a.decided.Union(fresh), a.ones.Union(strong.ones.Intersect(fresh))
}

// nextEstimates keeps each value of grade 1 or 2. Only the executions of grade 0 wait for the coin.
func (a *ABA) nextEstimates(it *iteration) (quorum.Set, bool) {
	if it.weak.has.Len() == a.executions {
		return it.weak.ones, true
	}
	toss, ok := it.toss().Value()
	if !ok {
		return quorum.Set{}, false
	}
	return quorum.Where(a.executions, func(e int) bool {
		if it.weak.has.Has(e) {
			return it.weak.ones.Has(e)
		}
		return toss.Bit(e/a.config.Instances) == 1
	}), true
}
