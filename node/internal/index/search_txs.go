package index

import (
	"bytes"
	"context"
	"fmt"
	"math"
	"strconv"
	"strings"

	dbm "github.com/cometbft/cometbft-db"
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/internal/wire"
	"github.com/oortbft/oort/node/internal/index/filter"
)

// A txSearch is one search for transactions, in both layouts.
type txSearch struct {
	db     dbm.DB
	filter *filter.Filter
}

// run is given the last height that is indexed, or 0 if that is unknown.
func (s txSearch) run(ctx context.Context, last int64) ([]Match, error) {
	var scans []scan
	for _, condition := range s.filter.Attributes {
		scans = append(scans, s.byAttribute(condition, ""))
	}
	if len(scans) == 0 {
		scans = append(scans, s.byAttribute(filter.Condition{Tag: types.TxHeightKey}, ""))
	}
	if last > 0 {
		scans = append(scans, s.byHeight(min(last, s.filter.MaxHeight)))
	}
	if s.filter.Hashes != nil {
		scans = []scan{s.byHash}
	}
	return search(ctx, scans, func(candidates []Match) ([]Match, error) { return s.check(ctx, candidates) })
}

func (s txSearch) byHash(yield func(step) bool) {
	hash := s.filter.Hashes[0]
	for _, other := range s.filter.Hashes {
		if !bytes.Equal(hash, other) {
			return
		}
	}
	yield(step{candidates: []Match{{hash: string(hash)}}})
}

// byHeight goes through the heights one by one, since keys have them in decimal, which does not sort.
func (s txSearch) byHeight(last int64) scan {
	return func(yield func(step) bool) {
		for height := s.filter.MinHeight; height <= last; height++ {
			text := strconv.FormatInt(height, 10)
			for taken := range s.byAttribute(filter.Condition{Tag: types.TxHeightKey, Equals: &text}, text) {
				if !yield(taken) {
					return
				}
			}
		}
	}
}

// byAttribute reads the keys of a condition's tag, or just those of its one value, or just those at one height.
func (s txSearch) byAttribute(condition filter.Condition, height string) scan {
	if s.filter.MinHeight == s.filter.MaxHeight {
		height = strconv.FormatInt(s.filter.MinHeight, 10)
	}
	prefix := condition.Tag + "/"
	start, end := prefix, condition.Tag+"0" // the byte after a slash
	if condition.Equals != nil {
		value := prefix + *condition.Equals + "/"
		start, end = value+"0", value+":" // all that go on with a digit
		if height != "" {
			start, end = value+height+"/", value+height+"0"
		}
	}
	// The condition may be all that the query asks of events.
	proves := len(s.filter.Attributes) == 0 || (len(s.filter.Attributes) == 1 && condition.Tag != types.TxHeightKey)
	return scanKeys(s.db, []byte(start), []byte(end), func(entry dbm.Iterator) step {
		key, valid := parseAttributeKey(string(entry.Key()[len(prefix):]))
		if !valid || !s.filter.AdmitsHeight(key.height) || !condition.Admits(key.value) {
			return step{}
		}
		if !key.hasPostings {
			return step{candidates: []Match{{Height: key.height, Index: key.index, hash: string(entry.Value())}}}
		}
		// With a slash, the key may be that of another tag: a.b/c with the value d, and a.b with c/d, share one.
		taken := step{certain: proves && !strings.Contains(key.value, "/")}
		taken.candidates, taken.err = readPostings(key.height, entry.Value())
		return taken
	})
}

// An attributeKey is what follows the tag: value/height/* here, and value/height/index$es$event in CometBFT's layout.
type attributeKey struct {
	value       string
	height      int64
	hasPostings bool
	index       uint32
}

// parseAttributeKey works from the end, since the value may hold anything.
func parseAttributeKey(text string) (key attributeKey, valid bool) {
	text, last, _ := cutLast(text)
	value, heightText, found := cutLast(text)
	height, err := strconv.ParseInt(heightText, 10, 64)
	if !found || err != nil {
		return key, false
	}
	if last == "*" {
		return attributeKey{value: value, height: height, hasPostings: true}, true
	}
	indexText, _, _ := strings.Cut(last, "$es$")
	index, err := strconv.ParseUint(indexText, 10, 32)
	return attributeKey{value: value, height: height, index: uint32(index)}, err == nil
}

func cutLast(text string) (before, after string, found bool) {
	slash := strings.LastIndexByte(text, '/')
	return text[:max(slash, 0)], text[slash+1:], slash >= 0
}

func readPostings(height int64, occurrences []byte) (matches []Match, err error) {
	r := wire.NewReader(occurrences)
	for r.Len() > 0 && r.Err() == nil {
		match := Match{Height: height, Index: uint32(r.Int(math.MaxInt32))}
		r.Uint() // the event's number
		if len(matches) == 0 || matches[len(matches)-1] != match {
			matches = append(matches, match)
		}
	}
	if r.Err() != nil {
		return nil, fmt.Errorf("the index is damaged at height %d, so run oort reindex-event: %w", height, r.Err())
	}
	return matches, nil
}

// check goes by the stored result. CometBFT keeps only the last run of a transaction, which may not be the one that a
// key was written for.
func (s txSearch) check(ctx context.Context, candidates []Match) (matches []Match, err error) {
	reader := resultReader{db: s.db}
	for _, candidate := range candidates {
		if ctx.Err() != nil {
			return nil, context.Cause(ctx)
		}
		result, err := reader.load(candidate)
		if err != nil {
			return nil, err
		}
		if result != nil && s.filter.AdmitsHeight(result.Height) && s.filter.AdmitsEvents(result.Result.Events) {
			matches = append(matches, Match{Height: result.Height, Index: result.Index, hash: candidate.hash})
		}
	}
	return matches, nil
}
