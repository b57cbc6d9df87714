// Package consensus decides one height after another. At each, every validator proposes, an ACS
// chooses among the proposals, every validator assembles the same CometBFT block from the chosen
// ones and precommits it, and a quorum of precommits is the block's commit.
//
// It is safe and live while less than a third of the voting power is faulty, whatever the network's
// delays, provided that the application is deterministic. Its timers change speed only.
//
// Core holds the rules. It starts no goroutine and reads no clock of its own, so a simulator can
// drive it. Engine runs a Core against real time and concurrent links.
package consensus
