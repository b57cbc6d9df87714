package avss

import (
	"fmt"
	"maps"
	"math"
	"math/big"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/protocol/quorum"
)

// everyDraw calls run once for each sequence of count elements, which it gets one by one from draw.
func everyDraw(f field, count int, run func(draw func() uint64)) {
	for sequence := range uint64(math.Round(math.Pow(float64(f.Field), float64(count)))) {
		run(func() uint64 {
			next := sequence % uint64(f.Field)
			sequence /= uint64(f.Field)
			return next
		})
	}
}

// requireSecret checks that the views over all draws are the same, with the same frequencies,
// whatever the secret.
func requireSecret(t *testing.T, f field, draws int, view func(secret uint64, draw func() uint64) string) {
	var first map[string]int
	for secret := range uint64(f.Field) {
		views := map[string]int{}
		everyDraw(f, draws, func(draw func() uint64) { views[view(secret, draw)]++ })
		if first == nil {
			first = views
		}
		require.True(t, maps.Equal(first, views), "the views of secrets 0 and %d differ", secret)
	}
}

func TestTheRowsOfTheFaultySayNothing(t *testing.T) {
	for _, a := range []algebra{{field: field{5}, t: 1}, {field: field{5}, t: 2}} {
		requireSecret(t, a.field, a.t*(a.t+3)/2, func(secret uint64, draw func() uint64) string {
			return fmt.Sprint(a.rows(secret, 4, draw)[4-a.t:])
		})
	}
}

func TestPointsAndChallengeSayNothing(t *testing.T) {
	for _, a := range []algebra{{field: field{5}, t: 1, width: 1}, {field: field{3}, t: 2, width: 1}} {
		requireSecret(t, a.field, 1+a.t+a.signatureLength(), func(secret uint64, draw func() uint64) string {
			s, d := a.sign([]uint64{secret}, draw), draw()
			view := fmt.Sprint(d, a.combine(s, d))
			for faulty := range a.t {
				view += fmt.Sprint(a.pointAt(s, position(faulty)))
			}
			return view
		})
	}
}

func TestNoForgeryFoolsMoreValuesOfAlphaThanItsDegree(t *testing.T) {
	a := algebra{field: field{13}, t: 2, width: 1}
	s, worst := signature{poly{5, 1, 7}, poly{2, 9, 4}}, 0
	everyDraw(a.field, a.signatureLength(), func(draw func() uint64) {
		forged, fooled := poly(generate(a.signatureLength(), draw)), 0
		for alpha := uint64(1); alpha < 13 && forged[0] != s.carrier[0]; alpha++ {
			if a.accepts(forged, a.combine(s, 6), 6, alpha, a.pointAt(s, alpha)) {
				fooled++
			}
		}
		worst = max(worst, fooled)
	})
	require.Equal(t, a.signatureLength()-1, worst)
}

func TestNoPointDisownsASignatureForMoreThanOneD(t *testing.T) {
	a := algebra{field: field{13}, t: 2, width: 1}
	s, worst := signature{poly{5, 1, 7}, poly{2, 9, 4}}, 0
	everyDraw(a.field, 3, func(draw func() uint64) {
		alpha, p, disowned := draw(), point{draw(), draw()}, 0
		for d := range uint64(13) {
			if !a.accepts(s.carrier, a.combine(s, d), d, alpha, p) {
				disowned++
			}
		}
		worst = max(worst, disowned)
	})
	require.Equal(t, 1, worst)
}

// The two tests above give the chance for one signature and one honest checker. A forger has two
// tries at α, with B and with F.
func TestTheErrorOfACoinIsBelowTwoToTheMinusForty(t *testing.T) {
	require.True(t, new(big.Int).SetUint64(uint64(largeField.Field)).ProbablyPrime(20))
	for n := 1; n <= MaxStatistical; n++ {
		a := statisticalScheme{quorum.Equal(n), largeField}.algebra(3000)
		secrets, mixedPairs, checkers, degree := n*n, a.t*(n-a.t), n-a.t, a.signatureLength()-1
		require.LessOrEqual(
			t, float64(secrets*mixedPairs*checkers*(1+2*degree))/float64(largeField.Field-1), math.Exp2(-40),
		)
	}
}

func TestARowOfTooHighADegreeIsRefused(t *testing.T) {
	a := algebra{field: largeField, t: 2, width: 1}
	on := func(p poly) func(int) []uint64 {
		return func(validator int) []uint64 { return []uint64{a.eval(p, position(validator))} }
	}
	share, ok := a.atZero(quorum.Below(4), on(poly{9, uint64(largeField.Field) - 1, 3}))
	require.True(t, ok)
	require.Equal(t, []uint64{9}, share)
	_, ok = a.atZero(quorum.Below(4), on(poly{9, 1, 3, 1}))
	require.False(t, ok)
}
