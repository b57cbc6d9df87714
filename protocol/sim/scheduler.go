package sim

import (
	"hash/fnv"
	"math/rand/v2"

	"github.com/oortbft/oort/protocol/quorum"
)

// A Scheduler holds the messages in flight and chooses the next to deliver. It must give up every
// message in the end: Next reports false only when none is left.
type Scheduler interface {
	Add(Message)
	Next(*rand.Rand) (Message, bool)
}

// Lockstep gives all messages the same delay. Those due together arrive in random order.
func Lockstep() Scheduler { return Ranked(func(m Message) int { return m.Delays }) }

// Random delivers any message in flight with the same chance.
func Random() Scheduler { return Ranked(func(Message) int { return 0 }) }

// Starve holds messages to and from the victims for as long as there are others.
func Starve(victims quorum.Set) Scheduler {
	return Postpone(func(m Message) bool { return victims.Has(m.From) || victims.Has(m.To) })
}

// Split drives views apart. Each validator has its own set of senders that it hears last, as many
// as it can do without, so that each acts on a different quorum.
func Split(validators *quorum.Validators) Scheduler {
	n := validators.Len()
	heardLast := make([]quorum.Set, n)
	for to := range heardLast {
		for offset := 1; offset < n; offset++ {
			if more := heardLast[to].With((to + offset) % n); !validators.IsWitness(more) {
				heardLast[to] = more
			}
		}
	}
	return Postpone(func(m Message) bool { return heardLast[m.To].Has(m.From) })
}

// Skew drives views apart by content. Each validator gets its own random order of all that can be
// said, and hears the same thing from everybody at once. So validators deliver broadcasts in
// different orders, and see different sides of a vote first.
func Skew(seed uint64) Scheduler {
	return Ranked(func(m Message) int {
		hash := fnv.New64a()
		hash.Write(m.Data)
		return int(rand.NewPCG(seed+uint64(m.To), hash.Sum64()).Uint64() % 32)
	})
}

// Postpone delivers at random, but the late messages only when there are no others.
func Postpone(late func(Message) bool) Scheduler {
	return Ranked(func(m Message) int {
		if late(m) {
			return 1
		}
		return 0
	})
}

// Ranked delivers a random one of the messages of lowest rank. Ranks are small and not negative.
func Ranked(rank func(Message) int) Scheduler { return &ranked{rank: rank} }

type ranked struct {
	rank   func(Message) int
	pools  [][]Message
	lowest int // no pool before it holds anything
}

func (s *ranked) Add(m Message) {
	rank := s.rank(m)
	for len(s.pools) <= rank {
		s.pools = append(s.pools, nil)
	}
	s.pools[rank] = append(s.pools[rank], m)
	s.lowest = min(s.lowest, rank)
}

func (s *ranked) Next(random *rand.Rand) (Message, bool) {
	for ; s.lowest < len(s.pools); s.lowest++ {
		if pool := s.pools[s.lowest]; len(pool) > 0 {
			i, last := random.IntN(len(pool)), len(pool)-1
			m := pool[i]
			pool[i], s.pools[s.lowest] = pool[last], pool[:last]
			return m, true
		}
		s.pools[s.lowest] = nil
	}
	return Message{}, false
}
