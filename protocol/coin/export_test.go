package coin

import (
	"bytes"

	"github.com/oortbft/oort/protocol/quorum"
)

// WouldWin says whether a candidate that attached these dealers would beat a keyed toss's whole view.
// The toss must have its value, and the answer is false for keys that are not open to it.
func WouldWin(toss Toss, candidate int, dealers quorum.Set) bool {
	c := toss.(*keyed)
	d, ok := c.draw(candidate, dealers)
	best := lowest(c.draws)
	return ok && bytes.Compare(d.rank[:], best.rank[:]) < 0
}

// Lots is how many a candidate has in a keyed toss.
var Lots = lots
