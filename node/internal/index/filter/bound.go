package filter

import (
	"math/big"
	"strconv"
	"time"

	"github.com/cometbft/cometbft/libs/pubsub/query/syntax"
)

const (
	// fractionBits is the precision with which CometBFT compares numbers that are not whole.
	fractionBits = 125
	// maxNumberBytes bounds the work for one value, since parsing digits takes more than linear time.
	maxNumberBytes = 4096
)

// A bound compares values with a number or, if that is nil, with a time.
type bound struct {
	op     syntax.Token
	number *big.Float
	time   time.Time
}

func isTime(argument *syntax.Arg) bool {
	return argument.Type == syntax.TTime || argument.Type == syntax.TDate
}

// admits is false of a value that is not of the bound's kind.
func (b bound) admits(value string) bool {
	order, sameKind := b.compare(value)
	switch {
	case !sameKind:
		return false
	case order < 0:
		return b.op == syntax.TLt || b.op == syntax.TLeq
	case order > 0:
		return b.op == syntax.TGt || b.op == syntax.TGeq
	default:
		return b.op != syntax.TLt && b.op != syntax.TGt
	}
}

func (b bound) compare(value string) (order int, sameKind bool) {
	if b.number != nil {
		number := parseNumber(value)
		if number == nil {
			return 0, false
		}
		return number.Cmp(b.number), true
	}
	when, err := syntax.ParseTime(value)
	if err != nil {
		when, err = syntax.ParseDate(value)
	}
	return when.Compare(b.time), err == nil
}

// parseNumber keeps whole numbers exact. It returns nil for what is not a number.
func parseNumber(text string) *big.Float {
	if len(text) > maxNumberBytes {
		return nil
	}
	if small, err := strconv.ParseInt(text, 10, 64); err == nil {
		return new(big.Float).SetInt64(small)
	}
	if whole, isWhole := new(big.Int).SetString(text, 10); isWhole {
		return new(big.Float).SetInt(whole)
	}
	number, _, err := big.ParseFloat(text, 10, fractionBits, big.ToNearestEven)
	if err != nil {
		return nil
	}
	return number
}
