package kv

import (
	"crypto/sha256"
	"crypto/sha3"
	"encoding/binary"
)

// A digest is a hash of a set that costs the same to update however large the set is: the sum, lane
// by lane modulo 2¹⁶, of a long hash of each member. It is the LtHash16 of Lewi, Kim, Maykov and
// Weis, "Securing Update Propagation with Homomorphic Hashing". It gives no proofs of membership.
type digest [2048]byte

// fold adds an entry to the set if sign is 1, and takes it out if sign is -1.
func (d *digest) fold(sign int, e entry) {
	hash := sha3.NewSHAKE128()
	_, _ = hash.Write(binary.AppendUvarint(nil, uint64(len(e.key)))) // a hash never fails
	_, _ = hash.Write(e.key)
	_, _ = hash.Write(e.value)
	var member digest
	_, _ = hash.Read(member[:])
	for lane := 0; lane < len(d); lane += 2 {
		sum := binary.LittleEndian.Uint16(d[lane:]) + uint16(sign)*binary.LittleEndian.Uint16(member[lane:])
		binary.LittleEndian.PutUint16(d[lane:], sum)
	}
}

func (d *digest) appHash() []byte {
	hash := sha256.Sum256(d[:])
	return hash[:]
}
