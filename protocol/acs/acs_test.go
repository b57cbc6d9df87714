package acs_test

import (
	"bytes"
	"fmt"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/protocol/acs"
	"github.com/oortbft/oort/protocol/avss"
	"github.com/oortbft/oort/protocol/internal/simtest"
	"github.com/oortbft/oort/protocol/quorum"
	"github.com/oortbft/oort/protocol/sim"
)

// mode is the part of a configuration that the tests vary.
type mode struct {
	earlyRounds int
	sharing     acs.Sharing
}

var (
	standard    = mode{3, acs.Hash}
	mainOnly    = mode{0, acs.Hash}
	keyed       = mode{0, acs.Keyed}
	statistical = mode{0, acs.Statistical}
)

func configFor(seat sim.Seat, m mode) acs.Config {
	return acs.Config{
		Validators: seat.Validators, Self: seat.Self, Session: seat.Session,
		Seed:        [32]byte{byte(seat.Rand.Uint32()), byte(seat.Rand.Uint32()), 1},
		EarlyRounds: m.earlyRounds, Sharing: m.sharing, MaxValueBytes: 100,
	}
}

// proposal is short for some validators, and long enough to need a digest for others.
func proposal(proposer int, second bool) []byte {
	return bytes.Repeat(fmt.Append(nil, proposer, second), 1+proposer%2*7)
}

func newACS(t testing.TB, config acs.Config) *acs.ACS {
	instance, err := acs.New(config)
	require.NoError(t, err)
	return instance
}

// runAndCheck checks agreement, validity and termination, and returns the honest outputs.
func runAndCheck(t *testing.T, setup sim.Setup, m mode, absent quorum.Set) ([]acs.Output, sim.Result) {
	var config acs.Config
	honest, result := simtest.Run(t, setup, func(seat sim.Seat) (sim.Node, *acs.ACS) {
		config = configFor(seat, m)
		instance := newACS(t, config)
		return sim.HostACS(instance, proposal(seat.Self, seat.Second), absent), instance
	})
	var proposers quorum.Set
	agreed := simtest.Agreed(t, honest, func(a *acs.ACS) []acs.Proposal {
		return simtest.Value(a.Output()).Proposals
	})
	for _, p := range agreed {
		proposers = proposers.With(p.Proposer)
		if !setup.Faulty.Has(p.Proposer) {
			require.Equal(t, proposal(p.Proposer, false), p.Value)
		}
	}
	require.True(t, setup.Validators.IsQuorum(proposers), "the output holds only %v", proposers)
	require.LessOrEqual(t, result.LargestMessage, acs.MaxMessageBytes(config))
	var outputs []acs.Output
	for _, instance := range honest {
		require.Empty(t, instance.Waiting())
		outputs = append(outputs, simtest.Value(instance.Output()))
	}
	return outputs, result
}

func TestAgreementValidityTermination(t *testing.T) {
	for _, earlyRounds := range []int{0, 3} {
		for _, patient := range []bool{false, true} {
			t.Run(fmt.Sprintf("early=%d,patient=%t", earlyRounds, patient), func(t *testing.T) {
				simtest.Matrix(t, 7+3*earlyRounds, func(t *testing.T, setup sim.Setup) {
					setup.Patient = patient
					outputs, _ := runAndCheck(t, setup, mode{earlyRounds, acs.Hash}, quorum.Set{})
					for _, output := range outputs {
						require.NotEqual(t, output.EarlyRound > 0, output.Phase > 0)
						require.LessOrEqual(t, output.EarlyRound, earlyRounds)
					}
				})
			})
		}
	}
}

func TestKeyedSharingDecides(t *testing.T) {
	for _, earlyRounds := range []int{0, 1} {
		t.Run(fmt.Sprintf("early=%d", earlyRounds), func(t *testing.T) {
			simtest.Matrix(t, 7, func(t *testing.T, setup sim.Setup) {
				runAndCheck(t, setup, mode{earlyRounds, acs.Keyed}, quorum.Set{})
			})
		})
	}
}

func TestAutoRunsThePapersCoinOnlyForAFewEqualValidators(t *testing.T) {
	for validators, want := range map[*quorum.Validators]acs.Sharing{
		quorum.Equal(1): acs.Hash, quorum.Equal(16): acs.Hash, simtest.Powers(t, 7, 7, 7, 7): acs.Hash,
		quorum.Equal(17): acs.Keyed, simtest.Powers(t, 7, 7, 7, 8): acs.Keyed,
	} {
		require.Equal(t, want, acs.Auto.For(validators))
		require.Equal(t, acs.Hash, acs.Hash.For(validators))
		if validators.Len() < 16 {
			_, auto := runAndCheck(t, sim.Setup{Validators: validators}, mode{0, acs.Auto}, quorum.Set{})
			_, named := runAndCheck(t, sim.Setup{Validators: validators}, mode{0, want}, quorum.Set{})
			require.Equal(t, named, auto)
		}
	}
}

func TestTheMarginOfAPublicChainsSet(t *testing.T) {
	skewed := func(n int) (powers []int64) {
		for rank := range int64(n) {
			powers = append(powers, 1_000_000_000/(rank+2))
		}
		return powers
	}
	tiny := slices.Repeat([]int64{1}, 100)
	for _, powers := range [][]int64{skewed(180), append(skewed(80), tiny...), append(skewed(180), tiny...)} {
		validators := simtest.Powers(t, powers...)
		t.Logf(
			"%d seats, the last of power %d: %.3f, and under hash %.3f", len(powers), powers[len(powers)-1],
			acs.Auto.CoinMargin(validators), acs.CoinMargin(validators),
		)
		require.GreaterOrEqual(t, acs.Auto.CoinMargin(validators), 0.30)
	}
}

func TestStatisticalSharingDecides(t *testing.T) {
	for seed, n := range []int{1, 2, 3, 4, 4, 4, 4, 4, 4, 4, 4, 5, 7} {
		setup := sim.Setup{
			Validators: quorum.Equal(n), Seed: uint64(seed), Scheduler: sim.Skew(uint64(seed)),
			Faulty: quorum.Below((n - 1) / 3), Behaviour: sim.Behaviour(seed % 4),
		}
		runAndCheck(t, setup, statistical, quorum.Set{})
	}
}

func TestStatisticalSharingIsRefusedWhereItCannotRun(t *testing.T) {
	require.ErrorContains(t, acs.CheckSharing(acs.Statistical, simtest.Powers(t, 2, 2, 2, 1)), "equal power")
	require.ErrorContains(t, acs.CheckSharing(acs.Statistical, quorum.Equal(avss.MaxStatistical+1)), "too slow")
	require.NoError(t, acs.CheckSharing(acs.Statistical, simtest.Powers(t, 10, 10, 10, 10)))
}

// The engine's prevote and precommit add two delays to each.
func TestDelaysWithAllUpAndWithUpToAThirdDown(t *testing.T) {
	for m, want := range map[mode]struct{ allUp, someDown int }{
		standard: {3, 6}, {3, acs.Keyed}: {3, 6}, mainOnly: {6, 32}, keyed: {6, 32},
	} {
		for _, n := range []int{4, 7, 10, 16} {
			for _, down := range slices.Compact([]int{0, 1, (n - 1) / 3}) {
				// Small sets get enough seeds to elect a leader that is down.
				for seed := range uint64(1 + min(down, 1)*200/(n*n)) {
					setup := sim.Setup{
						Validators: quorum.Equal(n), Seed: seed, Patient: true,
						Faulty: quorum.Below(down), Behaviour: sim.Silent,
					}
					outputs, result := runAndCheck(t, setup, m, setup.Faulty)
					name := fmt.Sprintf("%v, n = %d, %d down, seed %d", m, n, down, seed)
					require.Len(t, outputs[0].Proposals, n-down, name)
					if down == 0 {
						require.Equal(t, want.allUp, result.Delays, name)
					} else {
						require.LessOrEqual(t, result.Delays, want.someDown, name)
					}
				}
			}
		}
	}
}

// It takes a scheduler that splits votes to make it start over, as in the tests of caba.
func TestSomeRunsAtTheDefaultReachTheMainProtocol(t *testing.T) {
	reached := 0
	for seed := range uint64(3000) {
		setup := sim.Setup{
			Validators: quorum.Equal(4), Seed: seed, Scheduler: sim.Skew(seed),
			Faulty: quorum.SetOf(int(seed % 4)), Behaviour: []sim.Behaviour{sim.Equivocating, sim.Erratic}[seed/4%2],
		}
		outputs, _ := runAndCheck(t, setup, standard, quorum.Set{})
		phase := slices.MaxFunc(outputs, func(a, b acs.Output) int { return a.Phase - b.Phase }).Phase
		reached += min(phase, 1)
	}
	require.Positive(t, reached)
}
