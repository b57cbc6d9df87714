package consensus

import (
	"slices"

	"github.com/oortbft/oort/consensus/internal/bodies"
	"github.com/oortbft/oort/internal/message"
	"github.com/oortbft/oort/protocol/quorum"
	"github.com/oortbft/oort/protocol/rounds"
)

// A quickRound holds the votes of round 0.
type quickRound struct {
	vectors  []*vector // each distinct one
	voters   quorum.Set
	prevoted map[rounds.Name]quorum.Set
}

// A vector names a manifest for each of its members.
type vector struct {
	message.Choice
	// hashes are by validator. Until the vector is known they are guesses, or zero.
	hashes    []message.Hash
	known     bool
	guessed   quorum.Set
	voters    quorum.Set
	assembled bool
}

// learn finds the vector's manifests among those that their proposers have sent here, or from its list.
func (x *vector) learn(r *round) (known bool) {
	if x.known {
		return true
	}
	n := len(x.hashes)
	list := r.store.Body(x.Digest)
	if list == nil {
		unseen := quorum.Where(n, func(i int) bool { return x.Members.Has(i) && !x.guessed.Has(i) && r.sent[i] != nil })
		if unseen.IsEmpty() {
			return false
		}
		for place, i := range slices.Collect(x.Members.Members()) {
			if unseen.Has(i) && x.Suggests(place, r.sent[i].Hash) {
				x.hashes[i] = r.sent[i].Hash
			}
		}
		if x.guessed = x.guessed.Union(unseen); x.guessed != x.Members {
			return false
		}
		var guess message.Choice
		if guess, list = message.Choose(x.Members, x.hashes); guess.Digest != x.Digest {
			return false
		}
		r.store.Pin(x.Digest, list)
	}
	if x.known = len(list) == x.Members.Len()*len(message.Hash{}); x.known {
		for i := range x.Members.Members() {
			list = list[copy(x.hashes[i][:], list):]
		}
	}
	return x.known
}

// differences are the members of this vector for which another has no manifest, or another.
func (x *vector) differences(other *vector) quorum.Set {
	return quorum.Where(len(x.hashes), func(i int) bool {
		return x.Members.Has(i) && (!other.Members.Has(i) || x.hashes[i] != other.hashes[i])
	})
}

// proposals lists a known vector's by proposer, with nil for those left out.
func (x *vector) proposals(store *bodies.Store) []*bodies.Proposal {
	proposals := make([]*bodies.Proposal, len(x.hashes))
	for i := range x.Members.Members() {
		proposals[i] = store.Proposal(x.hashes[i])
	}
	return proposals
}

func (q *quickRound) intern(choice message.Choice, validators int) *vector {
	at := slices.IndexFunc(q.vectors, func(x *vector) bool { return x.Choice == choice })
	if at < 0 {
		at, q.vectors = len(q.vectors), append(q.vectors, &vector{Choice: choice, hashes: make([]message.Hash, validators)})
	}
	return q.vectors[at]
}

// learn finds out what it can of every vector, so that they can be compared.
func (q *quickRound) learn(r *round) {
	for _, x := range q.vectors {
		x.learn(r)
	}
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

// votedBy is a voter's vector, if it is among some voters.
func (q *quickRound) votedBy(voter int, among quorum.Set) *vector {
	if at := slices.IndexFunc(q.vectors, func(x *vector) bool { return x.voters.Has(voter) }); at >= 0 && among.Has(voter) {
		return q.vectors[at]
	}
	return nil
}
