package signatures

import (
	"fmt"
	"testing"

	"github.com/cometbft/cometbft/crypto"
	"github.com/cometbft/cometbft/crypto/ed25519"
	"github.com/cometbft/cometbft/crypto/secp256k1"
	"github.com/stretchr/testify/require"
)

func claim(t testing.TB, key crypto.PrivKey) Claim {
	message := key.PubKey().Address()
	signature, err := key.Sign(message)
	require.NoError(t, err)
	return Claim{key.PubKey(), message, signature}
}

func TestEachClaimIsJudgedAloneWhateverItsCompany(t *testing.T) {
	var claims []Claim
	var truth []bool
	for _, key := range []crypto.PrivKey{ed25519.GenPrivKeyFromSecret(nil), secp256k1.GenPrivKeySecp256k1(nil)} {
		sound, misquoted, cut := claim(t, key), claim(t, key), claim(t, key)
		misquoted.Message, cut.Signature = []byte("something else"), cut.Signature[1:]
		claims, truth = append(claims, sound, misquoted, cut, sound), append(truth, true, false, false, true)
	}
	for from := range claims {
		for to := from; to <= len(claims); to++ {
			require.Equal(t, truth[from:to], Verify(claims[from:to]), "claims %d to %d", from, to)
		}
	}
}

func BenchmarkVerify(b *testing.B) {
	for _, size := range []int{1, 2, 4, 16, 150} {
		var claims []Claim
		for i := range size {
			claims = append(claims, claim(b, ed25519.GenPrivKeyFromSecret([]byte{byte(i)})))
		}
		b.Run(fmt.Sprint(size), func(b *testing.B) {
			for b.Loop() {
				Verify(claims)
			}
			b.ReportMetric(float64(b.Elapsed().Microseconds())/float64(b.N*size), "µs/signature")
		})
	}
}
