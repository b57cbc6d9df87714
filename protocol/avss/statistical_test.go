package avss_test

import (
	"bytes"
	"encoding/binary"
	"math"
	"math/big"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/internal/route"
	"github.com/oortbft/oort/protocol/avss"
	"github.com/oortbft/oort/protocol/internal/simtest"
	"github.com/oortbft/oort/protocol/quorum"
	"github.com/oortbft/oort/protocol/sim"
)

func statistical(t testing.TB, validators *quorum.Validators) avss.Scheme {
	scheme, err := avss.Statistical(validators)
	require.NoError(t, err)
	return scheme
}

func TestStatisticalSharingOpensToOneValue(t *testing.T) {
	simtest.Matrix(t, 4, func(t *testing.T, setup sim.Setup) {
		scheme, err := avss.Statistical(setup.Validators)
		if n := setup.Validators.Len(); setup.Validators.Total() != int64(n) || n > avss.MaxStatistical {
			require.Error(t, err)
			return
		}
		require.NoError(t, err)
		honest, result := simtest.Run(t, setup, func(seat sim.Seat) (sim.Node, *opener) {
			return newOpener(seat, scheme, 0, 1)
		})
		checkOpened(t, setup, honest)
		require.LessOrEqual(t, result.LargestMessage, scheme.MaxMessageBytes(len(sizes), sizes[0]+sizes[1]))
	})
}

func TestStatisticalSecretsStayClosedToTheFaultyWhileOthersOpen(t *testing.T) {
	checkEachSecretOpensOnItsOwn(t, quorum.Equal(4), statistical(t, quorum.Equal(4)))
}

// A plot is one dealing of a one-byte secret by validator 0, in which the first t validators cheat.
// The last t are slow, so that the clique is the cheats and just t+1 honest validators.
type plot struct {
	n, t  int
	prime uint64
	// cheat changes a message's body, which starts after the dealer and the kind. It returns false to drop it.
	cheat func(p plot, from, to, kind int, body []byte) bool
}

const (
	dealt      = 42
	largePrime = 1<<64 - 59
)

// shift adds to the element that starts so many elements before the end of a body.
func (p plot) shift(body []byte, fromEnd int, amount int64) {
	element := body[len(body)-8*fromEnd:]
	sum := new(big.Int).SetUint64(binary.LittleEndian.Uint64(element))
	sum.Add(sum, big.NewInt(amount))
	binary.LittleEndian.PutUint64(element, sum.Mod(sum, new(big.Int).SetUint64(p.prime)).Uint64())
}

// run returns what each honest validator opened, or nil, and the clique.
func (p plot) run(t *testing.T, seed uint64) (opened [][]byte, clique quorum.Set) {
	validators := quorum.Equal(p.n)
	setup := sim.Setup{
		Validators: validators,
		Seed:       seed,
		Faulty:     quorum.Below(p.t),
		Scheduler: sim.Ranked(func(m sim.Message) int {
			switch kind := m.Data[1]; {
			case kind == route.DealingRow && m.To >= p.n-p.t:
				return 2
			case kind == route.DealingShow && int(m.Data[4]) >= p.t: // The cheats' rows come first.
				return 1
			}
			return 0
		}),
	}
	scheme := avss.StatisticalOver(validators, p.prime)
	honest, _ := simtest.Run(t, setup, func(seat sim.Seat) (sim.Node, *opener) {
		party := seat.Party()
		o := &opener{Sharing: scheme.New(party, []int{1}), indices: []int{0}}
		node := sim.Host(party, o, func() {
			if seat.Self == 0 {
				o.Deal([][]byte{{dealt}})
			}
		}, func() bool { return true })
		if seat.Self >= p.t {
			return node, o
		}
		return sim.Tamper(seat, node, func(to int, data []byte) [][]byte {
			data = slices.Clone(data)
			if p.cheat(p, seat.Self, to, int(data[1]), data[2:]) {
				return [][]byte{data}
			}
			return nil
		}), o
	})
	for _, o := range honest {
		opened = append(opened, simtest.Value(o.Secret(avss.ID{})))
	}
	return opened, simtest.Agreed(t, honest, func(o *opener) quorum.Set { return avss.Clique(o.Sharing, 0) })
}

func allAre(opened [][]byte, want []byte) bool {
	return !slices.ContainsFunc(opened, func(got []byte) bool { return !bytes.Equal(got, want) })
}

func atFourAndSeven(
	t *testing.T, cheat func(p plot, from, to, kind int, body []byte) bool,
	check func(p plot, opened [][]byte, clique quorum.Set),
) {
	for seed := range uint64(6) {
		p := plot{n: 4 + int(seed%2)*3, t: 1 + int(seed%2), prime: largePrime, cheat: cheat}
		t.Logf("seed %d", seed)
		opened, clique := p.run(t, seed)
		check(p, opened, clique)
	}
}

func TestADealersBadRowKeepsItsVictimOutOfTheClique(t *testing.T) {
	atFourAndSeven(t, func(p plot, _, to, kind int, body []byte) bool {
		if kind == route.DealingRow && to == p.t {
			p.shift(body, 1, 1)
		}
		return true
	}, func(p plot, opened [][]byte, clique quorum.Set) {
		require.False(t, clique.Has(p.t))
		require.True(t, allAre(opened, []byte{dealt}), "%v", opened)
	})
}

func TestADealerCannotNameAnUnconfirmedClique(t *testing.T) {
	atFourAndSeven(t, func(p plot, _, to, kind int, body []byte) bool {
		if kind == route.DealingRow && to == p.t {
			p.shift(body, 1, 1)
		} else if kind == route.DealingClique {
			body[len(body)-1] = quorum.Below(p.n - p.t).Bytes()[0]
		}
		return true
	}, func(_ plot, opened [][]byte, clique quorum.Set) {
		require.True(t, clique.IsEmpty())
		require.True(t, allAre(opened, nil))
	})
}

// disown gives the honest wrong points on the signatures that the honest hold, such that B fits
// them if d is 5. It then withholds all help with the opening.
func disown(p plot, _, to, kind int, body []byte) bool {
	if kind == route.DealingSignatures && to >= p.t {
		for holder := p.t; holder < p.n; holder++ {
			p.shift(body, 2*(p.n-holder), 1)
			p.shift(body, 2*(p.n-holder)-1, -5)
		}
	}
	return kind != route.DealingShow && kind != route.DealingVerdict
}

// forge shows a row that is moved up by 1, with each F changed by 1 - x, which fits if α is 1.
// It accepts every signature.
func forge(p plot, _, _, kind int, body []byte) bool {
	if kind == route.DealingShow && body[1] == route.CastSend {
		for signer := 1; signer < p.n-p.t; signer++ {
			if p.n > 4 || signer == 1 { // Of four, one changed point still leaves a line.
				p.shift(body, signer*(p.t+1), 1)
				p.shift(body, signer*(p.t+1)-1, -1)
			}
		}
	} else if kind == route.DealingVerdict && len(body) > 2 {
		body[2] = quorum.Below(p.n).Bytes()[0]
	}
	return true
}

func requireCheatsInCliqueAndSecretIntact(t *testing.T) func(plot, [][]byte, quorum.Set) {
	return func(p plot, opened [][]byte, clique quorum.Set) {
		require.Equal(t, quorum.Below(p.n-p.t), clique)
		require.True(t, allAre(opened, []byte{dealt}), "%v", opened)
	}
}

func TestASignerCannotDisownItsSignature(t *testing.T) {
	atFourAndSeven(t, disown, requireCheatsInCliqueAndSecretIntact(t))
}

func TestAHolderCannotForgeASignature(t *testing.T) {
	atFourAndSeven(t, forge, requireCheatsInCliqueAndSecretIntact(t))
}

// A B that fits no point would make every checker accept whatever is shown. So would a B that the
// signer checked against the faulty alone, who know their points.
func TestAHolderWithAFalseChallengeIsNotApproved(t *testing.T) {
	for _, fewCheckers := range []bool{false, true} {
		atFourAndSeven(t, func(p plot, from, to, kind int, body []byte) bool {
			if kind == route.DealingChallenge && body[1] == route.CastSend && !fewCheckers {
				p.shift(body, 1, 1)
			} else if kind == route.DealingChallenge && body[1] == route.CastSend {
				body[4] = 1
			}
			return forge(p, from, to, kind, body)
		}, func(p plot, opened [][]byte, clique quorum.Set) {
			require.Equal(t, quorum.Below(p.n).Minus(quorum.Below(p.t)), clique)
			require.True(t, allAre(opened, []byte{dealt}), "%v", opened)
		})
	}
}

func TestFailuresInASmallFieldStayWithinTheBound(t *testing.T) {
	const runs, prime = 1000, 257
	// Two honest holders may each draw the d, and three honest checkers may each hold the α.
	for name, c := range map[string]struct {
		cheat func(p plot, from, to, kind int, body []byte) bool
		bound float64
	}{"disown": {disown, 2.0 / prime}, "forge": {forge, 3.0 / (prime - 1)}} {
		failures := 0
		for seed := range uint64(runs) {
			if opened, _ := (plot{4, 1, prime, c.cheat}).run(t, seed); !allAre(opened, []byte{dealt}) {
				failures++
			}
		}
		expected := runs * c.bound
		t.Logf("%s: %d failures in %d runs; the bound gives %.1f", name, failures, runs, expected)
		require.Positive(t, failures, "the %s attack does not work even here", name)
		require.Less(t, float64(failures), expected+3*math.Sqrt(expected), name)
	}
}
