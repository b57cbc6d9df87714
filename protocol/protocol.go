// Package protocol holds the shape that all of Oort's primitives share. The packages below it
// implement "Concurrent Asynchronous Byzantine Agreement in Expected-Constant Rounds, Revisited"
// (Cohen, Forghani, Garay, Patel and Zikas, TCC 2023), one package a primitive.
//
// Each primitive is a state machine with no goroutine, clock, socket or global randomness: the same
// calls give the same messages. The caller supplies private, authenticated channels that deliver
// every message in the end, in any order and any number of times. An instance is not safe for
// concurrent use. It keeps references into the messages it is given, which must not change afterwards.
package protocol

import "github.com/oortbft/oort/protocol/quorum"

// Everyone addresses all other validators. A primitive delivers its own messages to itself.
const Everyone = -1

// An Envelope is a message to send.
type Envelope struct {
	To   int // a validator's index, or Everyone
	Data []byte
}

// A Fault is something that an honest validator never does. An exact repeat is no fault.
type Fault struct {
	Validator int
	Kind      string
}

// The kinds of Fault.
const (
	Malformed    = "malformed"    // a message that does not decode, or that its step does not allow
	Equivocation = "equivocation" // two different messages where the protocol allows one
	BadShare     = "bad share"    // a share that does not match its dealer's commitment
	TooLong      = "too long"     // this validator's own value is over the limit, and was not sent
)

// A Need is something that an instance is waiting for, and who could still supply it.
type Need struct {
	What string
	From quorum.Set
}

// Within names the part of a larger protocol that has these needs.
func Within(part string, needs []Need) []Need {
	for i := range needs {
		needs[i].What = part + ": " + needs[i].What
	}
	return needs
}

// A Step is what a party's primitives have produced since the last Flush.
type Step struct {
	Messages []Envelope
	Waits    []Wait
	Faults   []Fault
}

// A Primitive is one validator's part in one instance of a protocol. It must be given messages
// after it has output, too: the others may still need its answers.
type Primitive interface {
	// Handle takes a message from another validator. If it reports no change, the state is as it
	// was and nothing is sent, though a fault may be reported.
	Handle(from int, message []byte) (changed bool)
	// Waiting says what stands between this validator and its output.
	Waiting() []Need
}
