package avss

import (
	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/internal/modular"
	"github.com/oortbft/oort/protocol/quorum"
)

// HashShare lets a cheating dealer commit to a share of its choice.
func HashShare(party *protocol.Party, id ID, holder int, share []byte) []byte {
	return (&hashSharing{name: party.Name()}).hashShare(id, holder, share)
}

// StatisticalOver is the statistical scheme over a field small enough to fail.
func StatisticalOver(validators *quorum.Validators, prime uint64) Scheme {
	return statisticalScheme{validators, field{modular.Field(prime)}}
}

// Clique is the one that a dealer's statistical sharing completed with.
func Clique(sharing Sharing, dealer int) quorum.Set {
	return sharing.(*statisticalSharing).dealings[dealer].clique
}
