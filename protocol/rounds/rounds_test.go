package rounds

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/protocol/internal/simtest"
	"github.com/oortbft/oort/protocol/quorum"
	"github.com/oortbft/oort/protocol/sim"
)

// run checks that all honest validators decide one block, and that no other could be proved.
func run(t *testing.T, setup sim.Setup, c *chain, restarts float64) (map[int]*host, sim.Result) {
	t.Helper()
	setup.MaxMessages = 5_000_000
	honest, result := simtest.Run(t, setup, func(seat sim.Seat) (sim.Node, *host) {
		h := newHost(c, seat)
		h.restarts = restarts
		return h, h
	})
	decided := simtest.Agreed(t, honest, func(h *host) Name { return h.decided })
	require.Equal(t, []Name{decided}, c.provable())
	return honest, result
}

func TestADeterministicApplicationNeverGoesPastRoundOne(t *testing.T) {
	simtest.Matrix(t, 7, func(t *testing.T, setup sim.Setup) {
		c := newChain(setup)
		c.splits, c.firstRound = true, FirstRound(c.random.IntN(2))
		honest, _ := run(t, setup, c, 0)
		for i, h := range honest {
			require.LessOrEqual(t, h.maxRound, 1, "validator %d", i)
		}
	})
}

func TestApplicationsThatDisagreeForAWhileAndValidatorsThatRestart(t *testing.T) {
	latest := 0
	simtest.Matrix(t, 5, func(t *testing.T, setup sim.Setup) {
		c := newChain(setup)
		n := setup.Validators.Len()
		c.splits, c.moody = c.random.IntN(4) > 0, c.random.IntN(6*n)
		c.firstRound = FirstRound(c.random.IntN(2))
		honest, _ := run(t, setup, c, 0.3/float64(n*n*n))
		for _, h := range honest {
			latest = max(latest, h.maxRound)
		}
	})
	require.Greater(t, latest, 2)
}

func TestEqualVotesCommitInTwoDelaysWithUpToAThirdSilent(t *testing.T) {
	for _, n := range []int{4, 7, 16} {
		for silent := 0; 3*silent < n; silent++ {
			setup := sim.Setup{Validators: quorum.Equal(n), Faulty: quorum.Below(silent), Behaviour: sim.Silent, Patient: true}
			_, result := run(t, setup, newChain(setup), 0)
			require.Equal(t, 2, result.Delays)
		}
	}
}

func FuzzHandle(f *testing.F) {
	f.Add([]byte{messageClaim, 'A'})
	f.Add(append([]byte{messageAgreement, 0, 0, 1}, entry{"p", testPolka(0, "A")}.encode()...))
	f.Fuzz(func(t *testing.T, message []byte) {
		s := inRound(t, 1)
		if !s.Handle(1, 1, message) {
			step := s.Flush()
			require.Empty(t, step.Records)
			require.Empty(t, step.Messages)
		}
	})
}

func FuzzRecords(f *testing.F) {
	f.Add([]byte{recordRound, 1}, append([]byte{recordLock, 0}, testPolka(0, "A").encode()...), []byte{recordVote, byte(Precommit), 'A'})
	f.Fuzz(func(t *testing.T, first, second, third []byte) {
		if m, err := New(testConfig(), [][]byte{first, second, third}); err == nil {
			m.Signed()
			require.GreaterOrEqual(t, m.Round(), m.Position().Opened)
		}
	})
}
