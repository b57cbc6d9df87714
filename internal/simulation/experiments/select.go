package experiments

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"

	"github.com/oortbft/oort/protocol/quorum"
)

func selectExperiment(ctx context.Context, options Options) (Report, error) {
	attack := staticAttack()
	views, core, err := attack.spread()
	if err != nil {
		return Report{}, err
	}
	seeds, err := splittingSeeds(ctx, options)
	if err != nil {
		return Report{}, err
	}
	theirs := newTable(
		"Select under the static attack, in which p1 is corrupt", "leader", "honest", "in the core", "outcome",
	)
	ours := newTable(
		"The concurrent A-BA, with p1 corrupt: runs with differing vectors that end in their first phase", "leader",
		"the attack's schedule, leader in the core", "random schedules, leader in the core",
		"either, leader outside it",
	)
	chart := Chart{
		title: "Runs that end at once under the attack's schedule",
		xAxis: "leader",
		yAxis: "percent of runs",
		bars:  true,
	}
	for leader := range parties {
		label, outcome, ended := fmt.Sprint("p", leader+1), "starts over", 0.0
		if epoch := attack.iterate(views, leader); epoch > 0 {
			outcome, ended = fmt.Sprint("returns in epoch ", epoch), 100
		}
		theirs.add(label, yesOrNo(leader != attack.corrupt), yesOrNo(core.Has(leader)), outcome)
		chart.add("Select", label, exactly(ended))

		var scripted, random phaseCounts
		for _, seed := range seeds {
			if err := errors.Join(
				scripted.run(ctx, attack, leader, seed), random.run(ctx, randomSchedule(seed), leader, seed),
			); err != nil {
				return Report{}, err
			}
		}
		outside := ratio{scripted.outside.ended + random.outside.ended, scripted.outside.runs + random.outside.runs}
		ours.add(label, scripted.inCore.String(), random.inCore.String(), outside.String())
		chart.add(
			"the concurrent A-BA", label,
			exactly(100*float64(scripted.inCore.ended+scripted.outside.ended)/float64(scripted.runs())),
		)
	}
	return Report{
		[]Table{theirs, ours},
		[]string{
			"Select runs over ideal A-Cast, A-OLE and A-BA. " +
				"Its proof claims that an honest leader in the core makes it return.",
			"The concurrent A-BA is the real one, but for its first election, " +
				"which is ideal and gives the leader shown.",
			"Its core is the vectors that t+1 of the A-Cast sets name. Vectors arrive in the schedule's order, " +
				"and those that",
			"it leaves out only when nothing else can happen. Inputs are random and votes are split. " +
				"The corrupt party suggests",
			"another vector than the protocol's, and inputs an invented one to the last A-BA. " +
				"A run counts only if the sets",
			"name vectors that differ, so that it matters who leads.",
		},
		chart,
	}, nil
}

// splittingSeeds finds runs whose vectors differ. That is settled before the leader or the schedule counts.
func splittingSeeds(ctx context.Context, options Options) (seeds []uint64, err error) {
	const triesEach = 1000
	for trial := 0; len(seeds) < options.Trials; trial++ {
		if trial == triesEach*options.Trials {
			return nil, errors.New("the vectors all but never differ")
		}
		var counts phaseCounts
		if err := counts.run(ctx, staticAttack(), 1, options.seed(trial)); err != nil {
			return nil, err
		}
		if counts.runs() > 0 {
			seeds = append(seeds, options.seed(trial))
		}
	}
	return seeds, nil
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
