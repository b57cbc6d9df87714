package aba

import (
	"bytes"
	"slices"

	"github.com/oortbft/oort/internal/route"
	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/acast"
	"github.com/oortbft/oort/protocol/coin"
	"github.com/oortbft/oort/protocol/quorum"
)

// iteration is Canetti and Rabin's Vote, and the coin after it. A vote is the majority of a quorum
// of inputs, and a re-vote the majority of a quorum of votes. Only the quorum is A-Cast, since
// every receiver can work out the majority from it.
type iteration struct {
	party          *protocol.Party
	executions     int
	inputs         *acast.Group
	votes, revotes *acast.Sets
	newCoin        func(*protocol.Party) coin.Toss // nil if no iteration follows
	coin           coin.Toss

	input, vote, revote vectors
	heard               bool // another validator has sent something for this iteration
	compared            bool // all inputs have been sent here, and takeUnanimity has seen them
	wantsCoin           bool
	finished            bool
	strong              grade // grade 2: a quorum of equal votes
	weak                grade // grade 1 or 2: a quorum of equal re-votes
}

// grade holds the executions that have reached some grade, and those of them whose value is 1.
type grade struct{ has, ones quorum.Set }

// vectors are the accepted messages of one step, as a bit for each execution.
type vectors struct {
	senders quorum.Set
	of      []quorum.Set
}

func newIteration(party *protocol.Party, executions int, newCoin func(*protocol.Party) coin.Toss) *iteration {
	validators := party.Validators()
	empty := func() vectors { return vectors{of: make([]quorum.Set, validators.Len())} }
	return &iteration{
		party: party, executions: executions, newCoin: newCoin,
		inputs:  acast.NewVectors(party.Sub(route.IterationInput), executions),
		votes:   acast.NewSets(party.Sub(route.IterationVote), validators.IsQuorum),
		revotes: acast.NewSets(party.Sub(route.IterationRevote), validators.IsQuorum),
		input:   empty(), vote: empty(), revote: empty(),
	}
}

func (it *iteration) join(estimates quorum.Set) {
	it.inputs.Broadcast(estimates.Bytes())
	it.advance()
}

func (it *iteration) handle(from int, message []byte) bool {
	changed := it.party.Dispatch(from, message, protocol.Parts{
		route.IterationInput:  it.inputs.Handle,
		route.IterationVote:   it.votes.Handle,
		route.IterationRevote: it.revotes.Handle,
		route.IterationCoin:   it.handleCoin,
	})
	if changed {
		it.heard = true
		it.advance()
	}
	return changed
}

func (it *iteration) handleCoin(from int, message []byte) bool {
	if it.newCoin == nil {
		return it.party.Reject(from, protocol.Malformed)
	}
	return it.toss().Handle(from, message)
}

func (it *iteration) advance() {
	if !it.inputs.Sent() {
		return
	}
	it.takeInputs()
	it.takeUnanimity()
	if !it.finished {
		it.runVote()
	}
	if it.wantsCoin && it.newCoin != nil {
		it.toss().Start()
		// Once an honest validator has finished the vote, only one value can still reach grade 1 in
		// each execution. A scheduler that knew the coin sooner would make it the other one.
		if it.finished {
			it.toss().Open()
		}
	}
}

// takeInputs goes on after the vote, since others may need a coin that this validator does not. Grade 0
// takes votes that differ, and each is the majority of a quorum, which is a witness. So no coin is dealt
// until both values have a witness of inputs, which the faulty alone cannot bring about.
func (it *iteration) takeInputs() {
	validators := it.party.Validators()
	more := it.input.add(it.inputs.Delivered(), func(sender int) quorum.Set {
		return quorum.SetFromBytes(it.inputs.Value(sender))
	})
	if more && !it.wantsCoin && validators.IsQuorum(it.input.senders) {
		total, ones := it.weigh(it.input, it.input.senders)
		it.wantsCoin = slices.ContainsFunc(ones, func(power int64) bool {
			return validators.IsWitnessPower(min(power, total-power))
		})
	}
}

// takeUnanimity gives grade 2 at once if all have sent the same input here. The honest then all hold it, so
// every vote will be for it. The vote still runs, for those who were sent something else.
func (it *iteration) takeUnanimity() {
	all := it.party.Validators().All()
	if it.compared || it.inputs.Offered() != all {
		return
	}
	it.compared = true
	own := it.inputs.Offer(it.party.Self())
	for sender := range all.Members() {
		if !bytes.Equal(it.inputs.Offer(sender), own) {
			return
		}
	}
	it.strong = grade{has: quorum.Below(it.executions), ones: quorum.SetFromBytes(own)}
}

func (it *iteration) runVote() {
	validators := it.party.Validators()
	moreVotes := it.vote.add(it.votes.Advance(it.input.senders), func(sender int) quorum.Set {
		return it.majority(it.input, it.votes.Of(sender))
	})
	if moreVotes && validators.IsQuorum(it.vote.senders) {
		it.strong = it.backedByQuorum(it.vote)
	}
	it.revote.add(it.revotes.Advance(it.vote.senders), func(sender int) quorum.Set {
		return it.majority(it.vote, it.revotes.Of(sender))
	})
	if validators.IsQuorum(it.revote.senders) {
		// Equal votes from a quorum make all re-votes equal, so grade 2 implies grade 1.
		it.finished, it.weak = true, it.backedByQuorum(it.revote)
	}
}

// contested looks at the inputs as they were sent here, in the executions below limit.
func (it *iteration) contested(limit int) quorum.Set {
	validators, self := it.party.Validators(), it.party.Self()
	sent := vectors{of: make([]quorum.Set, validators.Len())}
	sent.add(it.inputs.Offered(), func(sender int) quorum.Set { return quorum.SetFromBytes(it.inputs.Offer(sender)) })
	total, ones := it.weigh(sent, sent.senders)
	return quorum.Where(limit, func(e int) bool {
		ownOne, ownZero := sent.of[self].Has(e), it.inputs.Sent() && !sent.of[self].Has(e)
		return (ownOne || validators.IsWitnessPower(ones[e])) && (ownZero || validators.IsWitnessPower(total-ones[e]))
	})
}

func (it *iteration) toss() coin.Toss {
	if it.coin == nil {
		it.coin = it.newCoin(it.party.Sub(route.IterationCoin))
	}
	return it.coin
}

func (it *iteration) waiting() []protocol.Need {
	validators := it.party.Validators()
	switch {
	case !validators.IsQuorum(it.input.senders):
		return it.party.Missing("inputs", it.input.senders)
	case !validators.IsQuorum(it.vote.senders):
		return it.party.Missing("votes", it.vote.senders)
	case !it.finished:
		return it.party.Missing("re-votes", it.revote.senders)
	}
	return protocol.Within("coin", it.toss().Waiting())
}

// add works out the vectors of the senders that are new, and reports whether there were any.
func (v *vectors) add(senders quorum.Set, vector func(sender int) quorum.Set) bool {
	if senders == v.senders {
		return false
	}
	for sender := range senders.Minus(v.senders).Members() {
		v.of[sender] = vector(sender)
	}
	v.senders = senders
	return true
}

// weigh returns the power of some senders, and for each execution the power of those with a 1.
func (it *iteration) weigh(v vectors, senders quorum.Set) (total int64, ones []int64) {
	powers := map[quorum.Set]int64{}
	for sender := range senders.Members() {
		powers[v.of[sender]] += it.party.Validators().PowerOf(sender)
	}
	ones = make([]int64, it.executions)
	for vector, power := range powers {
		total += power
		for e := range vector.Members() {
			ones[e] += power
		}
	}
	return total, ones
}

func (it *iteration) majority(v vectors, senders quorum.Set) quorum.Set {
	total, ones := it.weigh(v, senders)
	return quorum.Where(it.executions, func(e int) bool { return 2*ones[e] > total })
}

func (it *iteration) backedByQuorum(v vectors) grade {
	isQuorum := it.party.Validators().IsQuorumPower
	total, ones := it.weigh(v, v.senders)
	return grade{
		has:  quorum.Where(it.executions, func(e int) bool { return isQuorum(max(ones[e], total-ones[e])) }),
		ones: quorum.Where(it.executions, func(e int) bool { return isQuorum(ones[e]) }),
	}
}
