package acast

import (
	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/quorum"
)

// A count holds each validator's first ECHO, or first READY, in one broadcast. These are nearly all of a
// run's messages, so unlike a tally.Tally it counts in place, and allocates only for a new digest.
type count []option

// An option is a digest and those who have sent it.
type option struct {
	digest string
	voters bitmap
	power  int64
}

// add counts a vote and reports whether it is the validator's first. A different second vote is a fault.
func (c *count) add(party *protocol.Party, from int, digest []byte) bool {
	if earlier, voted := c.of(from); voted {
		if earlier != string(digest) {
			party.Reject(from, protocol.Equivocation)
		}
		return false
	}
	i := 0
	for i < len(*c) && (*c)[i].digest != string(digest) {
		i++
	}
	if i == len(*c) {
		*c = append(*c, option{digest: string(digest), voters: newBitmap(party.Validators().Len())})
	}
	(*c)[i].voters.set(from)
	(*c)[i].power += party.Validators().PowerOf(from)
	return true
}

// of returns a validator's vote, if it has voted.
func (c count) of(voter int) (digest string, voted bool) {
	for i := range c {
		if c[i].voters.has(voter) {
			return c[i].digest, true
		}
	}
	return "", false
}

func (c count) has(voter int) bool {
	_, voted := c.of(voter)
	return voted
}

func (c count) votersFor(digest string) quorum.Set {
	for _, o := range c {
		if o.digest == digest {
			return quorum.SetFromBytes(o.voters)
		}
	}
	return quorum.Set{}
}

// leading returns the option with the most power, the earliest among equals.
func (c count) leading() (best option) {
	for _, o := range c {
		if o.power > best.power {
			best = o
		}
	}
	return best
}

// A bitmap is a set of validators that changes in place. It has the layout of quorum.Set.Bytes.
type bitmap []byte

func newBitmap(validators int) bitmap { return make(bitmap, (validators+7)/8) }

func (b bitmap) has(i int) bool { return b[i/8]&(1<<(i%8)) != 0 }

func (b bitmap) set(i int) { b[i/8] |= 1 << (i % 8) }
