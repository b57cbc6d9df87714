package sim_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/acs"
	"github.com/oortbft/oort/protocol/quorum"
	"github.com/oortbft/oort/protocol/sim"
)

// stub greets everyone, and reacts to greetings as it is told.
type stub struct {
	party *protocol.Party
	react func(party *protocol.Party, from int) bool
}

func (s stub) Handle(from int, _ []byte) bool { return s.react(s.party, from) }
func (s stub) Waiting() []protocol.Need       { return []protocol.Need{{What: "a miracle"}} }

func TestRunNoticesWhatGoesWrong(t *testing.T) {
	answer := func(changed bool) func(*protocol.Party, int) bool {
		return func(party *protocol.Party, from int) bool {
			party.Send(from, 0, nil)
			return changed
		}
	}
	for complaint, react := range map[string]func(*protocol.Party, int) bool{
		"stuck, waiting for [{a miracle": func(*protocol.Party, int) bool { return true },
		"is accused": func(party *protocol.Party, from int) bool {
			return party.Reject(from, protocol.Malformed)
		},
		"changed nothing": answer(false),
		"still running":   answer(true),
	} {
		_, err := sim.Run(
			sim.Setup{Validators: quorum.Equal(2), Seed: 7, MaxMessages: 100},
			func(seat sim.Seat) sim.Node {
				party := seat.Party()
				return sim.Host(
					party, stub{party, react}, func() { party.Send(protocol.Everyone, 0, nil) },
					func() bool { return false },
				)
			},
		)
		require.ErrorContains(t, err, complaint)
		require.ErrorContains(t, err, "seed 7")
	}
}

func TestASeedFixesARun(t *testing.T) {
	run := func(seed uint64) sim.Result {
		setup := sim.Setup{
			Validators: quorum.Equal(4),
			Seed:       seed,
			Scheduler:  sim.Random(),
			Faulty:     quorum.SetOf(1),
			Behaviour:  sim.Erratic,
		}
		result, err := sim.Run(setup, func(seat sim.Seat) sim.Node {
			instance, err := acs.New(
				acs.Config{Validators: seat.Validators, Self: seat.Self, Random: seat.Random, Sharing: acs.Hash},
			)
			require.NoError(t, err)
			return sim.HostACS(instance, []byte{}, quorum.Set{})
		})
		require.NoError(t, err)
		return result
	}
	require.Equal(t, run(1), run(1))
	require.NotEqual(t, run(1), run(2))
}
