// Package rounds decides one block in rounds that end in prevotes and precommits. Round 0 is the
// validators' own votes, and takes two message delays if a quorum's are equal. Each later round runs
// an ACS on fresh proposals and on the validators' locks.
//
// While the faulty hold less than a third of the power, no two blocks get a quorum of precommits, each
// in whatever round. A round commits if the honest validators' candidates are equal, and otherwise
// either commits or is given up by all. No wait bears on either.
//
// Blocks, proposals and signatures are opaque. After any calls, the caller takes a Step from Flush, and:
//
//   - makes its Keep and Records durable before it sends a message, shows its Position or signs;
//   - signs what Request names, with a signer that takes rounds and steps only in order;
//   - gives Hear every verified vote, its own too;
//   - sends a round's messages and prevotes only to those whose Position has opened that round, and
//     precommits to those who have opened the round before;
//   - says all of the current round again to a validator that has restarted;
//   - hands a commit to those who lack it, since a validator that has one does no more.
package rounds
