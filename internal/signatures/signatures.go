// Package signatures verifies many signatures at once.
package signatures

import (
	"github.com/cometbft/cometbft/crypto"
	"github.com/cometbft/cometbft/crypto/ed25519"
)

// minBatch is the fewest signatures that are quicker to verify together.
const minBatch = 2

// A Claim is that a key has signed a message.
type Claim struct {
	Key                crypto.PubKey
	Message, Signature []byte
}

// A Verifier says which claims are true.
type Verifier func(claims []Claim) []bool

// Verify is a Verifier. Ed25519 claims go in one batch, which under ZIP 215 accepts exactly what single checks do.
func Verify(claims []Claim) []bool {
	valid, judged := make([]bool, len(claims)), make([]bool, len(claims))
	if len(claims) >= minBatch {
		batch := ed25519.NewBatchVerifier()
		var batched []int
		for i, claim := range claims {
			if batch.Add(claim.Key, claim.Message, claim.Signature) == nil {
				batched = append(batched, i)
			}
		}
		_, verdicts := batch.Verify()
		for at, verdict := range verdicts {
			valid[batched[at]], judged[batched[at]] = verdict, true
		}
	}
	for i, claim := range claims {
		if !judged[i] {
			valid[i] = claim.Key.VerifySignature(claim.Message, claim.Signature)
		}
	}
	return valid
}
