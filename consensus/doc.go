// Package consensus decides one height after another. At each, every validator proposes, and votes for
// the CometBFT block that it assembles from the proposals. If the votes differ, an ACS chooses among fresh
// proposals. A quorum of precommits from any one round is the block's commit.
//
// It is safe and live while less than a third of the voting power is faulty, whatever the network's
// delays, provided that the applications come to agree. Its timers change speed only.
//
// The rules of the rounds are in protocol/rounds. This package puts logging, signing, sending, storing
// and executing in order around them.
//
// Core starts no goroutine and reads no clock of its own, so a simulator can drive it. Engine runs a
// Core against real time and concurrent links.
package consensus
