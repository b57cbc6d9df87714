package modular_test

import (
	"math/big"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/oortbft/oort/protocol/internal/modular"
)

func number(n uint64) *big.Int { return new(big.Int).SetUint64(n) }

func TestFieldsAgreeWithBigNumbers(t *testing.T) {
	for _, f := range []modular.Field{modular.Large, 1<<61 - 1, 257, 3} {
		prime := uint64(f)
		require.True(t, number(prime).ProbablyPrime(20))
		reduced := func(n *big.Int) uint64 { return new(big.Int).Mod(n, number(prime)).Uint64() }
		nearTheTop := rapid.Uint64Range(prime-min(prime, 100), prime-1)
		elements := rapid.SliceOfN(rapid.OneOf(rapid.Uint64Range(0, prime-1), nearTheTop), 9, 9)
		rapid.Check(t, func(t *rapid.T) {
			as, bs := elements.Draw(t, "as"), elements.Draw(t, "bs")
			sum := new(big.Int)
			for i, a := range as {
				b := bs[i]
				product := new(big.Int).Mul(number(a), number(b))
				require.Equal(t, reduced(product), f.Mul(a, b))
				require.Equal(t, reduced(new(big.Int).Add(number(a), number(b))), f.Add(a, b))
				require.Equal(t, reduced(new(big.Int).Sub(number(a), number(b))), f.Sub(a, b))
				require.Equal(t, min(a, 1), f.Mul(a, f.Inverse(a)))
				sum.Add(sum, product)
			}
			require.Equal(t, reduced(sum), f.Dot(as, bs))
		})
	}
}
