// Package consensus decides one height after another. At each, n concurrent agreements choose among the
// validators' proposals, or with the other first round a leader proposes, and the validators vote for the CometBFT
// block that results. If that round fails, further ones agree on fresh proposals. A quorum of precommits from any
// one round is the block's commit.
//
// It is safe and live while less than a third of the voting power is faulty, whatever the network's
// delays, provided that the applications come to agree. Its timers change speed only.
//
// The rules of the rounds are in protocol/rounds, and each job around them has a package under internal. This one
// puts them in order: see Core.Advance.
//
// Core starts no goroutine and reads no clock of its own, so a simulator can drive it. Engine runs a
// Core against real time and concurrent links.
package consensus
