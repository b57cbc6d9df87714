package consensus

import (
	"slices"

	"github.com/oortbft/oort/consensus/internal/bodies"
	"github.com/oortbft/oort/internal/message"
	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/quorum"
	"github.com/oortbft/oort/protocol/rounds"
)

// Round 0 commits if a quorum's vectors give one block. All in this file only makes that likely.

// A quickRound holds the votes of round 0.
type quickRound struct {
	vectors  []*vector // each distinct one
	voters   quorum.Set
	prevoted map[rounds.Name]quorum.Set
}

// A vector names a manifest for each of its members.
type vector struct {
	members   quorum.Set
	hashes    []message.Hash // by validator
	voters    quorum.Set
	assembled bool
}

// differences are the members of this vector for which another has no manifest, or another.
func (x *vector) differences(other *vector) quorum.Set {
	return quorum.Where(len(x.hashes), func(i int) bool { return x.members.Has(i) && x.hashes[i] != other.hashes[i] })
}

func (q *quickRound) intern(members quorum.Set, hashes []message.Hash) *vector {
	at := slices.IndexFunc(q.vectors, func(x *vector) bool { return x.members == members && slices.Equal(x.hashes, hashes) })
	if at < 0 {
		at, q.vectors = len(q.vectors), append(q.vectors, &vector{members: members, hashes: hashes})
	}
	return q.vectors[at]
}

// commonest is the vector that the most power among some voters has voted, if that is a witness.
func (q *quickRound) commonest(validators *quorum.Validators, among quorum.Set) (best *vector) {
	most := validators.MaxFaulty()
	for _, x := range q.vectors {
		if power := validators.Power(x.voters.Intersect(among)); power > most {
			best, most = x, power
		}
	}
	return best
}

func (v *voter) receiveVector(from int, sent message.Vector) bool {
	h, q := v.h, &v.quick
	n := h.validators.Len()
	if v.round.number > 0 || q.voters.Has(from) {
		return false
	}
	if sent.Members.Limit() > n || sent.HeldUpBy.Limit() > n || (!sent.Members.IsEmpty() && !h.validators.IsQuorum(sent.Members)) {
		v.accuse(h.number, h.addressOf(from), protocol.Malformed, nil)
		return false
	}
	if q.voters = q.voters.With(from); !sent.Members.IsEmpty() {
		hashes, next := make([]message.Hash, n), sent.Hashes
		for i := range sent.Members.Members() {
			hashes[i], next = next[0], next[1:]
		}
		x := q.intern(sent.Members, hashes)
		x.voters = x.voters.With(from)
	}
	h.pace.HearComplaint(from, sent.HeldUpBy, sent.Waited)
	if sent.Abstains {
		v.machine.Hear(rounds.Vote{Kind: rounds.Prevote, Voter: from})
	}
	return true
}

func (v *voter) timeVote(vote rounds.Vote) {
	q := &v.quick
	if vote.Kind == rounds.Precommit {
		v.h.pace.HearPrecommit(vote.Voter, v.now())
		return
	}
	if q.prevoted == nil {
		q.prevoted = map[rounds.Name]quorum.Set{}
	}
	q.prevoted[vote.Block] = q.prevoted[vote.Block].With(vote.Voter)
	v.h.pace.HearPrevote(vote.Voter, v.now())
}

// voteInRoundZero votes once a vector is whole. Afterwards it builds the others' block, if that is another.
func (v *voter) voteInRoundZero() bool {
	h := v.h
	switch {
	case v.round.number > 0 || h.started.IsZero():
		return false
	case v.config.EarlyRounds == 0:
		v.wantBodies(quorum.Set{}, v.round.sent[h.self] != nil) // a whole proposal starts the height
		return false
	case !v.machine.NeedsVote():
		return v.buildRival()
	}
	chosen := v.chooseVector()
	if chosen == nil && !v.expired(h.pace.LastChance()) {
		return false
	}
	vote := message.Vector{}
	vote.HeldUpBy, vote.Waited = h.pace.Vote(v.now())
	var name rounds.Name
	if chosen != nil {
		vote.Members, chosen.assembled = chosen.members, true
		for i := range chosen.members.Members() {
			vote.Hashes = append(vote.Hashes, chosen.hashes[i])
		}
		if name = v.assemble(v.proposalsOf(chosen)); v.err != nil {
			return false
		}
	}
	vote.Abstains = name == ""
	v.machine.Vote(name)
	// The vector waits for its prevote, so that they share a frame.
	v.round.outbox.add(protocol.Everyone, vote)
	v.receiveVector(h.self, vote)
	v.absorb()
	v.sign()
	return true
}

// chooseVector returns the one that a witness has voted, or else the ranking's, once it is whole. When
// patience is over it makes do with what is here.
func (v *voter) chooseVector() *vector {
	h, r := v.h, v.round
	n := h.validators.Len()
	whole := quorum.Where(n, func(i int) bool { return r.sent[i] != nil && r.sent[i].Whole() })
	invalid := quorum.Where(n, func(i int) bool { return r.sent[i] != nil && r.sent[i].Invalid != nil })
	members := h.pace.Members(v.peers.linked(h).With(h.self).Minus(invalid).Union(whole))
	common := v.quick.commonest(h.validators, h.validators.All())
	if common != nil {
		members = common.members
	}
	h.pace.Await(members, whole, v.now())
	if common != nil && v.fetch(common) {
		return common
	}
	if v.expired(h.pace.Deadline()) {
		members = h.pace.Members(whole)
	} else if common != nil || !members.SubsetOf(whole) || !h.validators.IsQuorum(members) {
		v.wantBodies(members, h.validators.IsQuorum(whole))
		return nil
	}
	hashes := make([]message.Hash, n)
	for i := range members.Members() {
		hashes[i] = r.sent[i].Hash
	}
	return v.quick.intern(members, hashes)
}

// wantBodies asks for the members' transactions. The others' can wait until a quorum seems to need them.
func (v *voter) wantBodies(members quorum.Set, haveQuorum bool) {
	for i, proposal := range v.round.sent {
		switch {
		case proposal == nil || proposal.Whole():
		case members.Has(i):
			v.round.store.Want(proposal, quorum.SetOf(i), v.now().Add(v.budget.Span()/6))
		case !haveQuorum:
			v.round.store.Want(proposal, quorum.SetOf(i), v.now().Add(v.budget.Span()))
		}
	}
}

// fetch says whether a vector is whole, and asks its voters for what is not.
func (v *voter) fetch(x *vector) (whole bool) {
	whole = true
	for i := range x.members.Members() {
		if proposal := v.round.store.Proposal(x.hashes[i]); !proposal.Whole() {
			v.round.store.Want(proposal, x.voters, v.now().Add(v.budget.Span()/12))
			whole = false
		}
	}
	return whole
}

// buildRival is quicker than fetching the block, and lets this validator rank as the others do.
func (v *voter) buildRival() bool {
	rival := v.quick.commonest(v.h.validators, v.h.validators.All())
	if rival == nil || rival.assembled || !v.fetch(rival) || !v.round.lacksPolka(v.quick.prevoted, v.h.validators) {
		return false
	}
	rival.assembled = true
	v.assemble(v.proposalsOf(rival))
	return true
}

func (r *round) lacksPolka(prevoted map[rounds.Name]quorum.Set, validators *quorum.Validators) bool {
	for name, voters := range prevoted {
		if validators.IsQuorum(voters) {
			return r.blocks[name] == nil
		}
	}
	return false
}

// proposalsOf lists a vector's proposals by proposer, with nil for those left out.
func (v *voter) proposalsOf(x *vector) []*bodies.Proposal {
	proposals := make([]*bodies.Proposal, len(x.hashes))
	for i := range x.members.Members() {
		proposals[i] = v.round.store.Proposal(x.hashes[i])
	}
	return proposals
}

// dissent gives, for each voter, the members of a vector that its own differs on.
func (q *quickRound) dissent(from *vector) map[int]quorum.Set {
	dissent := map[int]quorum.Set{}
	for _, x := range q.vectors {
		if differences := from.differences(x); !differences.IsEmpty() {
			for voter := range x.voters.Members() {
				dissent[voter] = differences
			}
		}
	}
	return dissent
}

// blameForRoundZero compares the votes with the vector that the ranking called for, as most of them have it.
func (v *voter) blameForRoundZero() {
	h, q := v.h, &v.quick
	var named quorum.Set
	hashes, support := make([]message.Hash, h.validators.Len()), make([]int64, h.validators.Len())
	for _, x := range q.vectors {
		named = named.Union(x.members)
		for i := range x.members.Members() {
			if power := h.validators.Power(x.voters); power > support[i] {
				hashes[i], support[i] = x.hashes[i], power
			}
		}
	}
	if members := h.pace.Members(named); !members.IsEmpty() {
		h.pace.Failed(q.dissent(&vector{members: members, hashes: hashes}), h.pace.Lead(members), v.now())
	}
}

// votedBy is a voter's vector, if it is among some voters.
func (q *quickRound) votedBy(voter int, among quorum.Set) *vector {
	if at := slices.IndexFunc(q.vectors, func(x *vector) bool { return x.voters.Has(voter) }); at >= 0 && among.Has(voter) {
		return q.vectors[at]
	}
	return nil
}
