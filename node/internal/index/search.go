package index

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"iter"
	"slices"

	dbm "github.com/cometbft/cometbft-db"
)

// A search has several ways to list everything that may match: one for each condition. It reads a little of each in
// turn, until one ends. It then takes that one's candidates, and checks each against the other conditions. So its
// cost is a small multiple of that of its narrowest condition, and it needs no statistics.

// maxMatches bounds the memory of one search, which holds the position of every match.
var maxMatches = 1_000_000

const (
	// checkCost is what checking a candidate costs, where reading a key costs 1.
	checkCost = 8
	// checkedTogether is how many candidates are sorted at a time, so that neighbours are read together.
	checkedTogether = 1 << 16
)

// A Match is where a transaction or a block is in the chain. A block's Index is 0.
type Match struct {
	Height int64
	Index  uint32
	// hash is set for a transaction that CometBFT indexed, whose result is stored under it.
	hash string
}

func (m Match) compare(other Match) int {
	return cmp.Or(cmp.Compare(m.Height, other.Height), cmp.Compare(m.Index, other.Index))
}

func inChainOrder(matches []Match) []Match {
	slices.SortFunc(matches, Match.compare)
	return slices.CompactFunc(matches, func(a, b Match) bool { return a.compare(b) == 0 })
}

// A step is what one key of the index yields, which may be nothing.
type step struct {
	candidates []Match
	// certain says that the key proves the whole query, so the candidates need no check.
	certain bool
	err     error
}

// A scan lists a superset of the matches, in any order.
type scan = iter.Seq[step]

// scanKeys makes a step of each key from start up to end. Values are read only on demand.
func scanKeys(db dbm.DB, start, end []byte, read func(entry dbm.Iterator) step) scan {
	return func(yield func(step) bool) {
		entries, err := db.Iterator(start, end)
		if err != nil {
			yield(step{err: err})
			return
		}
		defer entries.Close()
		for ; entries.Valid(); entries.Next() {
			if !yield(read(entries)) {
				return
			}
		}
		yield(step{err: entries.Error()})
	}
}

// afterPrefix is the first key that follows all with a prefix, whose last byte must not be 0xff.
func afterPrefix(prefix []byte) []byte {
	end := bytes.Clone(prefix)
	end[len(end)-1]++
	return end
}

// narrowest always advances the scan that has cost least so far, and returns the first to end.
func narrowest(ctx context.Context, scans []scan) (scan, error) {
	if len(scans) == 1 {
		return scans[0], nil
	}
	costs, advance := make([]int, len(scans)), make([]func() (step, bool), len(scans))
	for i := range scans {
		next, stop := iter.Pull(scans[i])
		defer stop()
		advance[i] = next
	}
	for ctx.Err() == nil {
		cheapest := slices.Index(costs, slices.Min(costs))
		taken, more := advance[cheapest]()
		if !more || taken.err != nil {
			return scans[cheapest], taken.err
		}
		costs[cheapest] += 1 + checkCost*len(taken.candidates)
	}
	return nil, context.Cause(ctx)
}

// search returns every match in the order of the chain, or an error: never a part. Check gets candidates in that order,
// and returns those that match.
func search(ctx context.Context, scans []scan, check func([]Match) ([]Match, error)) ([]Match, error) {
	chosen, err := narrowest(ctx, scans)
	if err != nil {
		return nil, err
	}
	var matches, unchecked []Match
	checkAll := func() error {
		passed, err := check(inChainOrder(unchecked))
		matches, unchecked = append(matches, passed...), unchecked[:0]
		return err
	}
	for taken := range chosen {
		if taken.certain {
			matches = append(matches, taken.candidates...)
		} else {
			unchecked = append(unchecked, taken.candidates...)
		}
		err = cmp.Or(taken.err, context.Cause(ctx))
		if err == nil && len(unchecked) >= checkedTogether {
			err = checkAll()
		}
		if err != nil {
			return nil, err
		}
		// One transaction may be listed under many values. The margin keeps the sorting rare.
		if len(matches) > maxMatches+maxMatches/4 {
			matches = inChainOrder(matches)
			if len(matches) > maxMatches {
				break
			}
		}
	}
	if err := checkAll(); err != nil {
		return nil, err
	}
	matches = inChainOrder(matches)
	if len(matches) > maxMatches {
		return nil, fmt.Errorf("the query has more than %d matches: narrow it, for example with a range of heights",
			maxMatches)
	}
	return matches, nil
}
