// Package filter says what a search's query means, and knows nothing of how events are stored.
//
// A transaction or block matches if its height meets every condition on the height, and one of its events meets
// every other condition. Only the attributes that the application marked for the index count.
package filter

import (
	"encoding/hex"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/libs/pubsub/query/syntax"
	"github.com/cometbft/cometbft/types"
)

// A Filter is a parsed query.
type Filter struct {
	// Attributes are the conditions on events.
	Attributes []Condition
	// MinHeight and MaxHeight enclose every height that can match.
	MinHeight, MaxHeight int64
	// Hashes are what tx.hash must equal.
	Hashes [][]byte

	heights []Condition
}

// A Condition is what one value of an attribute must meet. All bounds on a tag make one condition.
type Condition struct {
	// Tag is an event's type, a dot and an attribute's key.
	Tag string
	// Equals is the only value that meets the condition, or nil if there may be several.
	Equals *string

	contains string
	bounds   []bound
}

// ForTxs parses a query for transactions.
func ForTxs(query string) (*Filter, error) { return parse(query, types.TxHeightKey) }

// ForBlocks parses a query for blocks.
func ForBlocks(query string) (*Filter, error) { return parse(query, types.BlockHeightKey) }

func parse(query, heightTag string) (*Filter, error) {
	terms, err := syntax.Parse(query)
	if err != nil {
		return nil, err
	}
	f := &Filter{MinHeight: 1, MaxHeight: math.MaxInt64}
	for _, term := range terms {
		switch {
		case term.Tag == heightTag:
			err = f.addHeight(term)
		case term.Tag == types.TxHashKey && heightTag == types.TxHeightKey:
			err = f.addHash(term)
		default:
			f.Attributes, err = addCondition(f.Attributes, term)
		}
		if err != nil {
			return nil, err
		}
	}
	return f, nil
}

func (f *Filter) addHash(term syntax.Condition) error {
	if term.Op != syntax.TEq {
		return fmt.Errorf("%s can only be compared with =", term.Tag)
	}
	hash, err := hex.DecodeString(term.Arg.Value())
	if err != nil {
		return fmt.Errorf("%s must be in hexadecimal: %w", term.Tag, err)
	}
	f.Hashes = append(f.Hashes, hash)
	return nil
}

// addHeight compares heights as numbers even for =, so 5, 5.0 and '5' name one block.
func (f *Filter) addHeight(term syntax.Condition) (err error) {
	if term.Op == syntax.TExists || term.Op == syntax.TContains {
		f.heights, err = addCondition(f.heights, term)
		return err
	}
	if isTime(term.Arg) {
		return mixedBounds(term.Tag)
	}
	limit := parseNumber(term.Arg.Value())
	if limit == nil {
		f.MaxHeight = 0
		return nil
	}
	f.heights = append(f.heights, Condition{bounds: []bound{{op: term.Op, number: limit}}})
	whole, _ := limit.Int64()
	if term.Op != syntax.TLt && term.Op != syntax.TLeq {
		f.MinHeight = max(f.MinHeight, whole)
	}
	if term.Op != syntax.TGt && term.Op != syntax.TGeq {
		f.MaxHeight = min(f.MaxHeight, whole)
	}
	return nil
}

func addCondition(conditions []Condition, term syntax.Condition) ([]Condition, error) {
	switch term.Op {
	case syntax.TEq:
		return append(conditions, Condition{Tag: term.Tag, Equals: new(term.Arg.Value())}), nil
	case syntax.TContains, syntax.TExists:
		return append(conditions, Condition{Tag: term.Tag, contains: term.Arg.Value()}), nil
	}
	added := bound{op: term.Op, time: term.Arg.Time()}
	if !isTime(term.Arg) {
		added.number = parseNumber(term.Arg.Value())
	}
	i := slices.IndexFunc(conditions, func(c Condition) bool { return c.Tag == term.Tag && c.bounds != nil })
	if i < 0 {
		return append(conditions, Condition{Tag: term.Tag, bounds: []bound{added}}), nil
	}
	if (conditions[i].bounds[0].number == nil) != (added.number == nil) {
		return nil, mixedBounds(term.Tag)
	}
	conditions[i].bounds = append(conditions[i].bounds, added)
	return conditions, nil
}

func mixedBounds(tag string) error {
	return fmt.Errorf("%s is compared with a time, but is a number: give it bounds of one kind", tag)
}

// Admits says whether a value meets the condition.
func (c Condition) Admits(value string) bool {
	if c.Equals != nil {
		return value == *c.Equals
	}
	for _, b := range c.bounds {
		if !b.admits(value) {
			return false
		}
	}
	return strings.Contains(value, c.contains)
}

func (c Condition) metBy(event abci.Event) bool {
	return slices.ContainsFunc(event.Attributes, func(attribute abci.EventAttribute) bool {
		return IsIndexed(event, attribute) && event.Type+"."+attribute.Key == c.Tag && c.Admits(attribute.Value)
	})
}

// IsIndexed says whether an attribute counts in searches.
func IsIndexed(event abci.Event, attribute abci.EventAttribute) bool {
	return attribute.Index && event.Type != "" && attribute.Key != ""
}

// AdmitsHeight says whether a height meets every condition on heights.
func (f *Filter) AdmitsHeight(height int64) bool {
	if height < f.MinHeight || height > f.MaxHeight {
		return false
	}
	return !slices.ContainsFunc(f.heights, func(c Condition) bool { return !c.Admits(strconv.FormatInt(height, 10)) })
}

// AdmitsEvents says whether one of the events meets every condition on attributes.
func (f *Filter) AdmitsEvents(events []abci.Event) bool {
	return len(f.Attributes) == 0 || slices.ContainsFunc(events, func(event abci.Event) bool {
		return !slices.ContainsFunc(f.Attributes, func(c Condition) bool { return !c.metBy(event) })
	})
}
