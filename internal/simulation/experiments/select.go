package experiments

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/big"
	"math/rand/v2"
	"slices"

	"github.com/oortbft/oort/internal/route"
	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/avss"
	"github.com/oortbft/oort/protocol/caba"
	"github.com/oortbft/oort/protocol/coin"
	"github.com/oortbft/oort/protocol/quorum"
	"github.com/oortbft/oort/protocol/sim"
)

func selectExperiment(ctx context.Context, options Options) (Report, error) {
	attack := staticAttack()
	views, core, err := attack.spread()
	if err != nil {
		return Report{}, err
	}
	theirs := newTable("Select under the static attack, in which p1 is corrupt", "leader", "honest", "in the core", "outcome")
	ours := newTable("The concurrent A-BA, with p1 corrupt: runs that end in their first phase",
		"leader", "the attack's schedule, leader in the core", "random schedules, leader in the core", "random schedules, leader outside it")
	chart := Chart{title: "Runs that end at once under the attack's schedule", xAxis: "leader", yAxis: "percent of runs", bars: true}
	for leader := range parties {
		label, outcome, ended := fmt.Sprint("p", leader+1), "starts over", 0.0
		if epoch := attack.iterate(views, leader); epoch > 0 {
			outcome, ended = fmt.Sprint("returns in epoch ", epoch), 100
		}
		theirs.add(label, yesOrNo(leader != attack.corrupt), yesOrNo(core.Has(leader)), outcome)
		chart.add("Select", label, exactly(ended))

		var scripted, random phaseCounts
		for trial := range options.Trials {
			seed := options.seed(leader, trial)
			if err := errors.Join(scripted.run(ctx, attack, leader, seed), random.run(ctx, randomSchedule(seed), leader, seed)); err != nil {
				return Report{}, err
			}
		}
		ours.add(label, scripted.inCore.String(), random.inCore.String(), random.outside.String())
		chart.add("the concurrent A-BA", label, exactly(100*float64(scripted.inCore.ended+scripted.outside.ended)/float64(options.Trials)))
	}
	return Report{[]Table{theirs, ours}, []string{
		"Select runs over ideal A-Cast, A-OLE and A-BA. Its proof claims that an honest leader in the core makes it return.",
		"The concurrent A-BA is the real one, but for its first election, which is ideal and gives the leader shown.",
		"Its core is the vectors that t+1 of the A-Cast sets name. Vectors arrive in the schedule's order, and those that",
		"it leaves out only when nothing else can happen. The corrupt party inputs an invented vector to the last A-BA.",
	}, chart}, nil
}

func yesOrNo(b bool) string {
	if b {
		return "yes"
	}
	return "no"
}

// randomSchedule keeps one random vector from each party, and delays a random party.
func randomSchedule(seed uint64) selectSchedule {
	random := rand.New(rand.NewPCG(seed, 0))
	s := selectSchedule{prompt: quorum.SetOf(random.Perm(parties)[1:]...)}
	for i := range s.accepted {
		s.accepted[i] = random.Perm(parties)[1:]
	}
	return s
}

type phaseCounts struct{ inCore, outside ratio }

type ratio struct{ ended, runs int }

func (r ratio) String() string { return fmt.Sprintf("%d of %d", r.ended, r.runs) }

// run plays a schedule against the concurrent A-BA, and counts whether the first phase ends it.
func (c *phaseCounts) run(ctx context.Context, s selectSchedule, leader int, seed uint64) error {
	const instances = 4
	validators := quorum.Equal(parties)
	sets := map[int]quorum.Set{}
	setup := sim.Setup{Validators: validators, Seed: seed, Faulty: quorum.SetOf(s.corrupt), Scheduler: sim.Ranked(func(m sim.Message) int {
		if set, ok := bytes.CutPrefix(m.Data, []byte{route.ConcurrentMain, 1, route.PhaseSet, route.CastSend, byte(m.From)}); ok {
			sets[m.From] = quorum.SetFromBytes(set)
		}
		return s.rank(m)
	})}
	var honest []*caba.Binary
	_, err := simulate(ctx, setup, func(seat sim.Seat) sim.Node {
		node, instance := hostBinary(seat, withFirstLeader(validators, leader), instances, quorum.SetOf(0, 1))
		if seat.Self != s.corrupt {
			honest = append(honest, instance)
			return node
		}
		return sim.Tamper(seat, node, func(_ int, data []byte) [][]byte {
			if prefix := []byte{route.ConcurrentMain, 1, route.PhaseAdopt, route.MultiReduction}; bytes.HasPrefix(data, prefix) {
				data = slices.Concat(data[:len(prefix)+1], []byte{1, 0b1111})
			}
			return [][]byte{data}
		})
	})
	if err != nil {
		return err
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
func (s selectSchedule) rank(m sim.Message) int {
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
