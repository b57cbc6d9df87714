package avss

import (
	"github.com/oortbft/oort/protocol"
)

// HashShare lets a cheating dealer commit to a share of its choice.
func HashShare(party *protocol.Party, id ID, holder int, share []byte) []byte {
	return (&hashSharing{name: party.Name()}).hashShare(id, holder, share)
}
