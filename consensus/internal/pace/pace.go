// Package pace decides how long a validator waits, and for whom. Nothing here bears on safety or liveness: any
// wait may end at once, or very late.
//
// It goes only by what this validator has seen itself. Every length of time follows from the round trip to a
// quorum, the speed of a quorum's links and this validator's own application. None is learnt from a height, from a
// wait or from one peer, so none can grow by being used.
package pace

// Pace is all that a validator has learnt about waiting.
type Pace struct {
	Waits Waits
	Turns Turns
	// Proposers are punctual if an ACS delivers their proposals soon after a quorum's, and Signers if their
	// precommits come soon after a commit.
	Proposers, Signers Punctuality
}
