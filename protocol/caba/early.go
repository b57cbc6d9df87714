package caba

import (
	"github.com/oortbft/oort/internal/route"
	"github.com/oortbft/oort/internal/wire"
	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/internal/tally"
	"github.com/oortbft/oort/protocol/quorum"
)

// round is one early round for all instances: EST from everyone, then one reply from everyone.
// It needs no coin, and either decides an instance or leaves estimates that some honest validator held.
type round struct {
	party     *protocol.Party
	number    int
	instances int
	patience  *protocol.Patience
	decide    func(instances, ones quorum.Set, round int)

	estimates tally.Tally[quorum.Set]
	// A reply is OK(0) for some instances, OK(1) for others, and NO for the rest.
	replies tally.Tally[bits]
	est, ok weights
	replied int64 // the power of all replies
}

func (b *Binary) round(number int) *round {
	if b.rounds[number] == nil {
		instances := b.config.Instances
		r := &round{
			party: b.party, number: number, instances: instances, decide: b.decide,
			estimates: tally.New[quorum.Set](b.party), replies: tally.New[bits](b.party),
			est: make(weights, instances), ok: make(weights, instances),
		}
		r.patience = b.party.NewPatience(func() {
			r.advance()
			b.advance()
		})
		b.rounds[number] = r
	}
	return b.rounds[number]
}

func (b *Binary) handleEarly(from, kind int, body []byte) bool {
	in := wire.NewReader(body)
	number := in.Int(b.config.EarlyRounds)
	var zeroBytes []byte
	if kind == route.ConcurrentReply || kind == route.ConcurrentBack {
		zeroBytes = in.Bytes(len(body))
	}
	zeros, zerosOK := quorum.ParseSet(zeroBytes, b.config.Instances)
	ones, onesOK := quorum.ParseSet(in.Rest(), b.config.Instances)
	mediated := kind != route.ConcurrentEstimate && kind != route.ConcurrentReply
	switch {
	case in.Err() != nil || number == 0 || !zerosOK || !onesOK:
		return b.party.Reject(from, protocol.Malformed)
	case mediated && number > 1:
		return b.mediation(number).handle(from, kind, bits{zeros, ones})
	case mediated || !zeros.Intersect(ones).IsEmpty():
		return b.party.Reject(from, protocol.Malformed)
	}
	r, changed := b.round(number), false
	if kind == route.ConcurrentReply {
		changed = r.addReply(from, bits{zeros, ones})
	} else {
		changed = r.addEstimates(from, ones)
	}
	if changed {
		r.advance()
	}
	return changed
}

func (r *round) joined() bool { return r.estimates.Voters().Has(r.party.Self()) }

// Step 1: send the estimates.
func (r *round) join(estimates quorum.Set) {
	r.party.Send(protocol.Everyone, route.ConcurrentEstimate, encodeVector(r.number, estimates))
	r.addEstimates(r.party.Self(), estimates)
	r.advance()
}

func (r *round) addEstimates(from int, ones quorum.Set) bool {
	if !r.estimates.Add(from, ones) {
		return false
	}
	r.est.add(bitsOf(ones, r.instances), r.party.Validators().PowerOf(from))
	return true
}

func (r *round) addReply(from int, reply bits) bool {
	if !r.replies.Add(from, reply) {
		return false
	}
	power := r.party.Validators().PowerOf(from)
	r.replied += power
	r.ok.add(reply, power)
	return true
}

func (r *round) advance() {
	validators := r.party.Validators()

	// Step 2: reply OK where a value has a quorum, and NO elsewhere.
	if r.joined() && !r.replies.Voters().Has(r.party.Self()) && r.readyToReply() {
		r.patience.Cancel()
		own := r.est.where(validators.IsQuorumPower)
		r.party.Send(protocol.Everyone, route.ConcurrentReply, encodeBits(r.number, own))
		r.addReply(r.party.Self(), own)
	}

	// Step 3: decide on a quorum of OKs, or on the same estimate from all.
	decided := bitsWhere(r.instances, func(instance, bit int) bool {
		return validators.IsQuorumPower(r.ok[instance][bit]) || r.est[instance][bit] == validators.Total()
	})
	r.decide(decided[0].Union(decided[1]), decided[1], r.number)
}

// readyToReply holds out, while patience lasts, for estimates that could still turn a NO into an OK.
func (r *round) readyToReply() bool {
	validators := r.party.Validators()
	if !validators.IsQuorum(r.estimates.Voters()) {
		return false
	}
	for _, power := range r.est {
		if !validators.IsQuorumPower(max(power[0], power[1])) && !validators.IsWitnessPower(min(power[0], power[1])) {
			return r.patience.Over(r.estimates.Voters())
		}
	}
	return true
}

// nextEstimates is step 4: a value needs a witness of ESTs, so that it is some honest validator's,
// and a quorum of replies that are not OK for the other value, so that nobody decides that one.
func (r *round) nextEstimates(decided quorum.Set) (quorum.Set, bool) {
	validators := r.party.Validators()
	if !validators.IsQuorumPower(r.replied) {
		return quorum.Set{}, false
	}
	qualified := bitsWhere(r.instances, func(instance, bit int) bool {
		return validators.IsWitnessPower(r.est[instance][bit]) &&
			validators.IsQuorumPower(r.replied-r.ok[instance][1-bit])
	})
	return qualified[1], qualified[0].Union(qualified[1]).Union(decided).Len() == r.instances
}

// contested are the instances in which each value is this validator's estimate or a witness's.
func (r *round) contested() quorum.Set {
	held := r.est.where(r.party.Validators().IsWitnessPower)
	if ones, ok := r.estimates.Of(r.party.Self()); ok {
		held = held.union(bitsOf(ones, r.instances))
	}
	return held[0].Intersect(held[1])
}

func (r *round) waiting() []protocol.Need {
	if !r.replies.Voters().Has(r.party.Self()) {
		return r.party.Missing("estimates", r.estimates.Voters())
	}
	return r.party.Missing("replies", r.replies.Voters().Intersect(r.estimates.Voters()))
}
