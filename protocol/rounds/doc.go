// Package rounds decides one block in rounds that end in prevotes and precommits. Round 0's block comes from
// an ACS on the validators' proposals, or from a leader that the caller picks. Each later round runs an ACS on
// fresh proposals and on the validators' locks.
//
// While the faulty hold less than a third of the power, no two blocks get a quorum of precommits, each
// in whatever round. That holds too if validators lose their records, provided that their signers do not, and
// that they are not excused. A later round commits if the honest validators' candidates are equal, and otherwise
// either commits or is given up by all. No wait bears on either.
//
// Blocks, proposals and signatures are opaque. After any calls, the caller takes a Step from Flush, and:
//
//   - makes its Keep and Records durable before it sends a message, shows its Position or signs;
//   - signs what Request names, with a signer that never signs two prevotes or two precommits in one round,
//     nor anything new in a round below one that it has signed in;
//   - gives Hear every verified vote, its own too;
//   - gives Handle and Hear a round's messages and prevotes only once its Position has opened that round, and
//     precommits once it has opened the round before;
//   - says all of the current round again to a validator that has restarted;
//   - hands a commit to those who lack it, since a validator that has one does no more.
package rounds
