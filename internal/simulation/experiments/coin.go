package experiments

import (
	"context"
	"math/big"
	"slices"
	"strconv"

	"github.com/oortbft/oort/internal/route"
	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/avss"
	"github.com/oortbft/oort/protocol/coin"
	"github.com/oortbft/oort/protocol/quorum"
	"github.com/oortbft/oort/protocol/sim"
)

// The domain is large, so that validators all but never agree by luck.
const coinDomain = 1 << 40

func coinExperiment(ctx context.Context, options Options) (Report, error) {
	table := newTable(
		"The chance of a common toss, with 95% intervals, "+
			"when the tallies outside the core are hidden from half of the validators",
		"n", "tosses", "p1, exact", "repeats alone, measured", "bound, exact", "common, measured",
		"uniformity, p-value",
	)
	chart := Chart{
		title: "The chance of a common toss under a hiding scheduler",
		xAxis: "validators",
		yAxis: "percent of tosses",
	}
	percent := func(e estimate) estimate { return estimate{100 * e.value, 100 * e.low, 100 * e.high} }
	for _, n := range []int{4, 7, 10, 16, 31, 64} {
		label := strconv.Itoa(n)
		p1, bound := exactChances(n)
		chart.add("our bound", label, percent(exactly(bound)))
		chart.add("the paper's p1", label, percent(exactly(p1)))
		if n > options.Largest {
			table.add(label, "0", decimal(p1, 4), "", decimal(bound, 4), "", "")
			continue
		}
		tosses, byRepeats := options.trialsAt(n, 1.5), 0
		var values []float64
		for trial := range tosses {
			toss, err := hiddenToss(ctx, n, options.seed(n, trial))
			if err != nil {
				return Report{}, err
			}
			if toss.repeatsOnlyInCore {
				byRepeats++
			}
			if toss.common {
				values = append(values, toss.value)
			}
		}
		repeats, common := proportion(byRepeats, tosses), proportion(len(values), tosses)
		table.add(
			label, strconv.Itoa(tosses), decimal(p1, 4), repeats.format(3), decimal(bound, 4), common.format(3),
			decimal(uniformity(values), 2),
		)
		chart.add("common, measured", label, percent(common))
		chart.add("repeats alone, measured", label, percent(repeats))
	}
	bias, err := biasTable(ctx, options)
	return Report{
		[]Table{table, bias},
		[]string{
			"Nothing is ideal: each toss is the whole protocol over the hash A-VSS, with a domain of 2^40.",
			"Repeats alone: some residue repeats, and only within the core. That is the paper's guarantee, p1.",
			"Common: all validators output the same value. " +
				"The bound adds tosses with no repeat whose lowest residue is in the core.",
			"Uniformity: the Kolmogorov-Smirnov test, in the first table on the common values. " +
				"A small p-value would mean bias.",
		},
		chart,
	}, err
}

// exactChances returns the paper's p1, and p1 + p2·(n-t)/n.
func exactChances(n int) (p1, bound float64) {
	core, residues := n-(n-1)/3, float64(n*n)
	distinct := make([]float64, core+1) // the chance that the core has so many distinct residues
	distinct[0] = 1
	for range core {
		for k := core; k > 0; k-- {
			distinct[k] = distinct[k]*float64(k)/residues + distinct[k-1]*(1-float64(k-1)/residues)
		}
		distinct[0] = 0
	}
	for k, chance := range distinct {
		for outside := range n - core {
			chance *= 1 - float64(k+outside)/residues
		}
		if k < core {
			p1 += chance
		} else {
			bound = p1 + chance*float64(core)/float64(n)
		}
	}
	return p1, bound
}

type tossResult struct {
	common, repeatsOnlyInCore bool
	value                     float64 // as a fraction of the domain
}

func hiddenToss(ctx context.Context, n int, seed uint64) (tossResult, error) {
	validators := quorum.Equal(n)
	scheme := avss.Hash(validators)
	observer := &observedScheme{Scheme: scheme}
	var coins []*coin.Coin
	_, err := simulate(
		ctx,
		sim.Setup{Validators: validators, Seed: seed, Scheduler: hidingScheduler(n)},
		func(seat sim.Seat) sim.Node {
			party, own := seat.Party(), scheme
			if seat.Self == 0 {
				own = observer
			}
			c := coin.New(party, own, big.NewInt(coinDomain))
			coins = append(coins, c)
			return sim.Host(party, c, func() { c.Start(); c.Open() }, func() bool { return has(c.Value()) })
		},
	)
	if err != nil {
		return tossResult{}, err
	}
	first := valueOf(coins[0].Value())
	residues := observer.sharing.residues(n)
	repeats := func(i int) bool {
		return slices.Index(residues, residues[i]) != i || slices.Contains(residues[i+1:], residues[i])
	}
	repeated := quorum.Where(n, repeats)
	return tossResult{
		common: !slices.ContainsFunc(coins, func(c *coin.Coin) bool {
			return valueOf(c.Value()).Cmp(first) != 0
		}),
		repeatsOnlyInCore: !repeated.IsEmpty() && repeated.Intersect(quorum.Below((n-1)/3)).IsEmpty(),
		value:             float64(first.Int64()) / coinDomain,
	}, nil
}

// hidingScheduler keeps the first t validators out of the core, where their tallies weigh most.
// Validators of even index see those tallies and the others do not. Each side then hears its own
// suggestions first, so that a disagreement survives the mode.
func hidingScheduler(n int) sim.Scheduler {
	const first, revealed, gathered, suggested, otherSide, hidden = 0, 1, 2, 3, 4, 5
	t := (n - 1) / 3
	return sim.Ranked(func(m sim.Message) int {
		p := path(m.Data)
		step, relayed, sender := p[0], p[1] != route.CastSend, p[2]
		switch {
		case step == route.CoinAttach && relayed && sender < t && m.To%2 == 0:
			return revealed
		case step == route.CoinAttach && relayed && sender < t:
			return hidden
		case step == route.CoinReady:
			return gathered
		case step == route.CoinTerm && relayed && sender%2 != m.To%2 && sender < 2*t:
			return otherSide
		case step == route.CoinTerm:
			return suggested
		}
		return first
	})
}

// observedScheme lets the experiment work out the tallies for itself, from the secrets opened.
type observedScheme struct {
	avss.Scheme
	sharing observedSharing
}

func (s *observedScheme) New(party *protocol.Party, sizes []int) avss.Sharing {
	s.sharing.Sharing = s.Scheme.New(party, sizes)
	return &s.sharing
}

type observedSharing struct {
	avss.Sharing
	opened []avss.ID
}

func (s *observedSharing) Open(ids []avss.ID) {
	s.opened = append(s.opened, ids...)
	s.Sharing.Open(ids)
}

func (s *observedSharing) residues(n int) []int64 {
	residues := make([]int64, n)
	for _, id := range s.opened {
		vote := new(big.Int).SetBytes(valueOf(s.Secret(id)))
		residues[id.Index] = (residues[id.Index] + vote.Int64()) % int64(n*n)
	}
	return residues
}
