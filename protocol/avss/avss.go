// Package avss is asynchronous verifiable secret sharing, the paper's A-VSS, in batches: every
// validator deals a list of secrets, and each secret opens on its own.
//
// Once one honest validator sees a dealer's sharing complete, all will, and each of its secrets is
// fixed: all honest validators open the same value, which for an honest dealer is the one it dealt.
// The faulty learn nothing of an honest dealer's secret before an honest validator opens it.
// All this assumes that they hold less than a third of the power; each Scheme says what more it needs.
package avss

import (
	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/quorum"
)

// An ID names one secret: its dealer, and its place in the dealer's list.
type ID struct{ Dealer, Index int }

// A Scheme is a way of sharing among one set of validators.
type Scheme interface {
	// New starts an instance in which every dealer's secrets have the given lengths in bytes.
	New(party *protocol.Party, sizes []int) Sharing
	// Tickets says how the shares are spread.
	Tickets() *Tickets
	// MaxMessageBytes bounds a message of an instance with this many secrets, of this many bytes in all.
	MaxMessageBytes(secrets, secretBytes int) int
}

// A Sharing is one validator's part in one instance.
type Sharing interface {
	protocol.Primitive
	// Deal shares this validator's secrets, once. They are cut or padded to the instance's sizes.
	Deal(secrets [][]byte)
	// Shared are the dealers whose sharing is complete.
	Shared() quorum.Set
	// Open gives away this validator's part of secrets whose dealers are in Shared. A secret is
	// sure to open once all honest validators have done so.
	Open(ids []ID)
	// Secret is the value of a secret, once this validator has opened it and enough others have.
	Secret(id ID) ([]byte, bool)
}

// sized returns a copy of secret number i with exactly its size.
func sized(secrets [][]byte, sizes []int, i int) []byte {
	secret := make([]byte, sizes[i])
	if i < len(secrets) {
		copy(secret, secrets[i])
	}
	return secret
}
