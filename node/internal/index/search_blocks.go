package index

import (
	"cmp"
	"context"
	"math"
	"slices"

	dbm "github.com/cometbft/cometbft-db"

	"github.com/oortbft/oort/node/internal/index/filter"
)

// A blockSearch is one search for blocks.
type blockSearch struct {
	blockIndex
	filter *filter.Filter
}

func (s blockSearch) run(ctx context.Context) ([]Match, error) {
	if s.filter.MinHeight > s.filter.MaxHeight {
		return nil, nil
	}
	scans := []scan{s.byHeight()}
	for _, condition := range s.filter.Attributes {
		scans = append(scans, s.byAttribute(condition, func(a blockAttribute) step {
			return step{candidates: []Match{{Height: a.height}}}
		}))
	}
	return search(ctx, scans, func(candidates []Match) ([]Match, error) { return s.check(ctx, candidates) })
}

// endHeight is the first that is too high.
func (s blockSearch) endHeight() int64 { return min(s.filter.MaxHeight, math.MaxInt64-1) + 1 }

func (s blockSearch) byHeight() scan {
	return scanKeys(s.db, heightKey(s.filter.MinHeight), heightKey(s.endHeight()), func(entry dbm.Iterator) step {
		height, err := heightIn(entry.Key())
		if err != nil || !s.filter.AdmitsHeight(height) {
			return step{err: err}
		}
		return step{candidates: []Match{{Height: height}}, certain: len(s.filter.Attributes) == 0}
	})
}

// byAttribute calls found for each attribute that meets the condition.
func (s blockSearch) byAttribute(condition filter.Condition, found func(blockAttribute) step) scan {
	start := blockKey(condition.Tag)
	end := afterPrefix(start)
	if condition.Equals != nil {
		start = blockKey(condition.Tag, *condition.Equals, s.filter.MinHeight)
		end = blockKey(condition.Tag, *condition.Equals, s.endHeight())
	}
	return scanKeys(s.db, start, end, func(entry dbm.Iterator) step {
		a, valid := parseBlockAttribute(entry.Key())
		if !valid || !s.filter.AdmitsHeight(a.height) || !condition.Admits(a.value) {
			return step{}
		}
		return found(a)
	})
}

// An eventTally has, for each event of one block, which of the conditions it meets.
type eventTally map[int64][]bool

func (t eventTally) note(conditions []filter.Condition, a blockAttribute) {
	for i, condition := range conditions {
		if condition.Tag == a.tag && condition.Admits(a.value) {
			if t[a.event] == nil {
				t[a.event] = make([]bool, len(conditions))
			}
			t[a.event][i] = true
		}
	}
}

func (t eventTally) oneMeetsAll() bool {
	for _, met := range t {
		if !slices.Contains(met, false) {
			return true
		}
	}
	return false
}

func (s blockSearch) check(ctx context.Context, candidates []Match) (matches []Match, err error) {
	unlisted := map[int64]eventTally{}
	for _, candidate := range candidates {
		keys, err := s.keys(candidate.Height)
		if err := cmp.Or(err, context.Cause(ctx)); err != nil {
			return nil, err
		}
		tally := eventTally{}
		for _, key := range keys {
			if a, valid := parseBlockAttribute(key); valid {
				tally.note(s.filter.Attributes, a)
			}
		}
		if keys == nil {
			unlisted[candidate.Height] = tally
		} else if tally.oneMeetsAll() {
			matches = append(matches, candidate)
		}
	}
	if len(unlisted) == 0 {
		return matches, nil
	}
	more, err := s.checkUnlisted(ctx, unlisted)
	return append(matches, more...), err
}

// checkUnlisted has to read the keys of every condition, as CometBFT does.
func (s blockSearch) checkUnlisted(ctx context.Context, blocks map[int64]eventTally) (matches []Match, err error) {
	note := func(a blockAttribute) step {
		if tally := blocks[a.height]; tally != nil {
			tally.note(s.filter.Attributes, a)
		}
		return step{}
	}
	for _, condition := range s.filter.Attributes {
		for taken := range s.byAttribute(condition, note) {
			if err := cmp.Or(taken.err, context.Cause(ctx)); err != nil {
				return nil, err
			}
		}
	}
	for height, tally := range blocks {
		kept, err := s.db.Has(heightKey(height))
		if err != nil {
			return nil, err
		}
		if kept && tally.oneMeetsAll() {
			matches = append(matches, Match{Height: height})
		}
	}
	return matches, nil
}
