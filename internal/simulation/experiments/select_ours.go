package experiments

import (
	"bytes"
	"context"
	"fmt"
	"math/big"
	"slices"

	"github.com/oortbft/oort/internal/route"
	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/avss"
	"github.com/oortbft/oort/protocol/caba"
	"github.com/oortbft/oort/protocol/coin"
	"github.com/oortbft/oort/protocol/quorum"
	"github.com/oortbft/oort/protocol/sim"
)

type phaseCounts struct{ inCore, outside ratio }

func (c *phaseCounts) runs() int { return c.inCore.runs + c.outside.runs }

type ratio struct{ ended, runs int }

func (r ratio) String() string { return fmt.Sprintf("%d of %d", r.ended, r.runs) }

// run plays a schedule against the concurrent A-BA, and counts whether the first phase ends it.
func (c *phaseCounts) run(ctx context.Context, s selectSchedule, leader int, seed uint64) error {
	const instances = 16
	validators := quorum.Equal(parties)
	sets, vectors := map[int]quorum.Set{}, map[int]quorum.Set{}
	vector := func(sender int) []byte {
		return []byte{route.ConcurrentMain, 1, route.PhaseVector, route.CastSend, byte(sender)}
	}
	setup := sim.Setup{
		Validators: validators,
		Seed:       seed,
		Faulty:     quorum.SetOf(s.corrupt),
		Scheduler: sim.Ranked(func(m sim.Message) int {
			if set, ok := bytes.CutPrefix(
				m.Data, []byte{route.ConcurrentMain, 1, route.PhaseSet, route.CastSend, byte(m.From)},
			); ok {
				sets[m.From] = quorum.SetFromBytes(set)
			}
			if ones, ok := bytes.CutPrefix(m.Data, vector(m.From)); ok {
				vectors[m.From] = quorum.SetFromBytes(ones)
			}
			return s.rank(m, seed)
		}),
	}
	var honest []*caba.Binary
	_, err := simulate(ctx, setup, func(seat sim.Seat) sim.Node {
		node, instance := hostBinary(
			seat, withFirstLeader(validators, leader), instances,
			quorum.Where(instances, func(int) bool { return seat.Rand.IntN(2) == 0 }),
		)
		if seat.Self != s.corrupt {
			honest = append(honest, instance)
			return node
		}
		// An honest vector has a 1 wherever some copy decided 1. The first copy's last estimates are
		// mostly valid too.
		var firstCopy quorum.Set
		return sim.Tamper(seat, node, func(_ int, data []byte) [][]byte {
			if p := path(data); p[0] == route.ConcurrentMain && p[2] == route.PhaseTruncated && p[3] != route.Reached &&
				p[4] == route.IterationInput && p[5] == route.CastSend {
				firstCopy = quorum.SetFromBytes(data[7:]).Intersect(quorum.Below(instances))
			}
			if bytes.HasPrefix(data, vector(seat.Self)) {
				data = slices.Concat(vector(seat.Self), firstCopy.Bytes())
			}
			if prefix := []byte{
				route.ConcurrentMain,
				1,
				route.PhaseAdopt,
				route.MultiReduction,
			}; bytes.HasPrefix(data, prefix) {
				data = slices.Concat(data[:len(prefix)+1], []byte{1, 0b1111})
			}
			return [][]byte{data}
		})
	})
	if err != nil {
		return err
	}
	named := map[quorum.Set]bool{}
	for _, set := range sets {
		for sender := range set.Members() {
			named[vectors[sender]] = true
		}
	}
	if len(named) < 2 {
		return nil
	}
	count := &c.outside
	if quorum.Where(parties, func(i int) bool { return sets[i].Has(leader) }).Len() > tolerated {
		count = &c.inCore
	}
	count.runs++
	if !slices.ContainsFunc(honest, func(b *caba.Binary) bool { return valueOf(b.Output()).Phase > 1 }) {
		count.ended++
	}
	return nil
}

// rank carries a schedule for Select over to the first phase of the concurrent A-BA.
func (s selectSchedule) rank(m sim.Message, seed uint64) int {
	const orders = 8
	if p := path(m.Data); p[0] == route.ConcurrentMain && p[2] == route.PhaseTruncated && p[4] != route.IterationCoin {
		// Each party delivers each step's broadcasts in an order of its own, which splits votes.
		return int(Options{Seed: seed}.seed(m.To, p[3], p[4], p[6]) % orders)
	}
	return orders + s.rankAfterVoting(m)
}

func (s selectSchedule) rankAfterVoting(m sim.Message) int {
	const later, delayed, leftOut = parties, parties + 1, parties + 2
	switch p := path(m.Data); {
	case p[0] != route.ConcurrentMain || p[1] != 1 || p[2] < route.PhaseVector:
		return 0
	case p[2] == route.PhaseVector && p[3] == route.CastSend:
		return 0
	case p[2] == route.PhaseVector && slices.Contains(s.accepted[m.To], p[4]):
		return slices.Index(s.accepted[m.To], p[4])
	case p[2] == route.PhaseVector:
		return leftOut
	case p[2] == route.PhaseAdopt && !s.prompt.Has(m.From):
		return delayed
	}
	return later
}

// withFirstLeader returns one validator's coins, which are real but for its first election.
func withFirstLeader(validators *quorum.Validators, leader int) coin.Source {
	coins, fixed := coin.From(avss.Hash(validators)), []byte{route.ConcurrentMain, 1, route.PhaseElect}
	return func(party *protocol.Party, domain *big.Int) coin.Toss {
		if bytes.HasSuffix(party.Name(), fixed) {
			return &idealToss{value: big.NewInt(int64(leader))}
		}
		return coins(party, domain)
	}
}

type idealToss struct {
	value  *big.Int
	opened bool
}

func (*idealToss) Start()                    {}
func (*idealToss) Handle(int, []byte) bool   { return false }
func (*idealToss) Waiting() []protocol.Need  { return nil }
func (t *idealToss) Open()                   { t.opened = true }
func (t *idealToss) Value() (*big.Int, bool) { return t.value, t.opened }
