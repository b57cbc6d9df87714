package coin

import (
	"bytes"
	"crypto/sha256"
	"math/big"
	"math/bits"
	"slices"

	"github.com/oortbft/oort/internal/wire"
	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/internal/keys"
	"github.com/oortbft/oort/protocol/quorum"
)

// meanLots is the number of lots for a validator of mean power. Rounding up adds at most one to each,
// so a quorum holds at least 2/3 · 32/33 of them.
const meanLots = 32

// A draw is what the keyed coin has in place of a candidate's tallies: a rank, and an independent value.
// One honest key makes both unpredictable, whatever the others are.
type draw struct{ seed, rank [sha256.Size]byte }

// newDraw ranks a candidate by the lowest of its lots, so that it wins in proportion to its power.
func newDraw(party *protocol.Party, candidate int, opened []keys.Key) draw {
	input := wire.Writer(party.Name())
	input.Int(candidate)
	for _, key := range opened {
		input.Fixed(key[:])
	}
	d := draw{seed: sha256.Sum256(input)}
	for lot := range lots(party.Validators(), candidate) {
		if rank := d.hash("rank", lot); lot == 0 || bytes.Compare(rank[:], d.rank[:]) < 0 {
			d.rank = rank
		}
	}
	return d
}

func lots(validators *quorum.Validators, candidate int) int {
	high, low := bits.Mul64(uint64(meanLots*validators.Len()), uint64(validators.PowerOf(candidate)))
	quotient, remainder := bits.Div64(high, low, uint64(validators.Total()))
	return int(quotient + min(remainder, 1))
}

func lowest(draws []draw) draw {
	return slices.MinFunc(draws, func(a, b draw) int { return bytes.Compare(a.rank[:], b.rank[:]) })
}

// value rejects numbers out of range, so there is no bias.
func (d draw) value(domain *big.Int) *big.Int {
	number := make([]byte, len(domain.Bytes()))
	for block := 0; ; {
		for chunk := range slices.Chunk(number, sha256.Size) {
			hash := d.hash("value", block)
			copy(chunk, hash[:])
			block++
		}
		number[0] >>= 8*len(number) - domain.BitLen()
		if value := new(big.Int).SetBytes(number); value.Cmp(domain) < 0 {
			return value
		}
	}
}

func (d draw) hash(purpose string, number int) [sha256.Size]byte {
	input := make(wire.Writer, 0, 48)
	input.Fixed(d.seed[:])
	input.Bytes([]byte(purpose))
	input.Int(number)
	return sha256.Sum256(input)
}
