package index

import (
	"fmt"
	"math"

	dbm "github.com/cometbft/cometbft-db"

	"github.com/oortbft/oort/internal/wire"
)

// cometLayout shows a txIndex's database to CometBFT's search. Where that expects a hash under an
// attribute's key it gets a locator, which it only compares and passes to Get.
type cometLayout struct{ dbm.DB }

func (v cometLayout) Get(key []byte) ([]byte, error) {
	if !isLocator(key) {
		value, err := v.DB.Get(key)
		if err != nil || !isLocator(value) {
			return value, err
		}
		key = value
	}
	height, index := located(key)
	chunks, err := v.DB.Iterator(key, locator(height, math.MaxUint32))
	if err != nil {
		return nil, err
	}
	defer chunks.Close()
	for ; chunks.Valid(); chunks.Next() {
		if isLocator(chunks.Key()) {
			chunk, err := unpack(chunks.Value())
			if err != nil {
				return nil, err
			}
			return resultIn(chunk, int(index))
		}
	}
	return nil, chunks.Error()
}

func (v cometLayout) Iterator(start, end []byte) (dbm.Iterator, error) {
	source, err := v.DB.Iterator(start, end)
	if err != nil {
		return nil, err
	}
	expanded := &expansion{Iterator: source}
	expanded.load()
	return expanded, nil
}

// An expansion shows each occurrence in a list of postings as an entry of its own.
type expansion struct {
	dbm.Iterator
	key, value []byte
	// The list under way, if any.
	prefix []byte
	height int64
	rest   *wire.Reader
}

func (e *expansion) Key() []byte   { return e.key }
func (e *expansion) Value() []byte { return e.value }

func (e *expansion) Next() {
	if e.rest != nil && e.rest.Len() > 0 {
		e.nextOccurrence()
		return
	}
	e.Iterator.Next()
	e.load()
}

func (e *expansion) load() {
	if e.rest = nil; !e.Valid() {
		return
	}
	e.key, e.value = e.Iterator.Key(), e.Iterator.Value()
	if height, ok := heightOfPostings(e.key); ok {
		e.prefix, e.height, e.rest = e.key[:len(e.key)-len(postingsMark)], height, wire.NewReader(e.value)
		e.nextOccurrence()
	}
}

func (e *expansion) nextOccurrence() {
	index, event := e.rest.Int(math.MaxInt32), e.rest.Uint()
	e.key, e.value = fmt.Appendf(nil, "%s/%d$es$%d", e.prefix, index, event), locator(e.height, uint32(index))
}
