package keys

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"slices"

	"github.com/oortbft/oort/internal/wire"
)

// A seed is all that a holder is given, however many tickets it has.
type seed = [sha256.Size]byte

// A dealing is the arithmetic of one dealer's sharing, all of which follows from its key. The key gives
// each holder a seed, and a seed gives a pad for each of the holder's tickets. The polynomial goes through the key
// and the first pads. The commitment is the hash of each seed, and then what to add to each later pad.
type dealing struct {
	*Scheme
	name []byte // of the instance and the dealer
}

func (s *Scheme) commitmentBytes() int {
	return s.validators.Len()*sha256.Size + (keyElements+s.tickets.total()-s.tickets.threshold)*elementBytes
}

func (d dealing) seed(key Key, holder int) seed { return d.hash("seed", holder, key[:]) }

func (d dealing) commit(key Key) []byte {
	commitment := make([]byte, 0, d.commitmentBytes())
	values := make([]uint64, 0, keyElements+d.tickets.total())
	for encoded := range slices.Chunk(key[:], elementBytes) {
		values = append(values, element(encoded))
	}
	for holder := range d.validators.Len() {
		given := d.seed(key, holder)
		hash := d.hash("holder", holder, given[:])
		commitment, values = append(commitment, hash[:]...), append(values, d.pads(holder, given)...)
	}
	fixing, pads := values[:d.tickets.threshold], values[d.tickets.threshold:]
	for i, value := range d.code.extend(fixing) {
		commitment = binary.LittleEndian.AppendUint64(commitment, field.Sub(value, pads[i]))
	}
	return commitment
}

func (d dealing) matches(commitment []byte, holder int, given seed) bool {
	return seed(commitment[holder*sha256.Size:]) == d.hash("holder", holder, given[:])
}

// uncover finds the key from seeds that match, and hold the threshold of tickets. It then deals that key again.
// If any key gives the commitment, all holders find that one. If none does, all holders fail.
func (d dealing) uncover(commitment []byte, seeds []heldSeed) (key Key, ok bool) {
	corrections := commitment[d.validators.Len()*sha256.Size:]
	var segments []segment
	for missing := d.tickets.threshold; missing > 0; seeds = seeds[1:] {
		r := segment{keyElements + d.tickets.first[seeds[0].holder], d.pads(seeds[0].holder, seeds[0].seed)}
		r.values = r.values[:min(len(r.values), missing)]
		for i := range r.values {
			if later := r.first + i - d.tickets.threshold; later >= 0 {
				r.values[i] = field.Add(r.values[i], element(corrections[later*elementBytes:]))
			}
		}
		segments, missing = append(segments, r), missing-len(r.values)
	}
	key = keyOf(d.code.key(segments))
	if !bytes.Equal(d.commit(key), commitment) {
		return Key{}, false
	}
	return key, true
}

func keyOf(elements [keyElements]uint64) (key Key) {
	for i, value := range elements {
		binary.LittleEndian.PutUint64(key[i*elementBytes:], value)
	}
	return key
}

func (d dealing) pads(holder int, given seed) []uint64 {
	const perHash = sha256.Size / elementBytes
	pads := make([]uint64, d.tickets.count(holder))
	var block seed
	for i := range pads {
		if i%perHash == 0 {
			block = d.hash("pad", d.tickets.first[holder]+i, given[:])
		}
		pads[i] = element(block[i%perHash*elementBytes:])
	}
	return pads
}

func (d dealing) hash(purpose string, number int, data []byte) seed {
	input := make(wire.Writer, 0, 128)
	input.Fixed(d.name)
	input.Bytes([]byte(purpose))
	input.Int(number)
	input.Fixed(data)
	return sha256.Sum256(input)
}
