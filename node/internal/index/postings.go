package index

import (
	"bytes"
	"fmt"
	"iter"
	"slices"
	"strconv"
	"strings"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/oortbft/oort/internal/wire"
	"github.com/oortbft/oort/node/internal/index/filter"
)

const postingsMark = "/*"

// postings are where each attribute's value occurs in one block.
type postings struct {
	height string
	lists  []list
	byKey  map[string]int
	// latest is what was last seen at each position among a transaction's attributes. Transactions of
	// one kind repeat most of that, which then needs no key made and looked up.
	latest   []sighting
	position int
	key      []byte
	refused  error
}

type list struct {
	key         string
	occurrences wire.Writer
}

type attribute struct{ eventType, key, value string }

type sighting struct {
	attribute
	list int
}

func newPostings(height int64, txs int) *postings {
	return &postings{
		height: strconv.FormatInt(height, 10), lists: make([]list, 0, txs), byKey: make(map[string]int, txs),
	}
}

func isReserved(event abci.Event, attribute abci.EventAttribute) bool {
	return event.Type == "tx" && (attribute.Key == "hash" || attribute.Key == "height")
}

func reserved(tag string) error {
	return fmt.Errorf("the attribute %s is reserved, and was not indexed: rename it", tag)
}

// add numbers events from 1, as CometBFT keeps 0 for the height. A search that names several
// attributes matches those of one event.
func (p *postings) add(result *abci.TxResult) {
	p.position = 0
	p.note(attribute{"tx", "height", p.height}, result.Index, 0)
	for i, event := range result.Result.Events {
		for _, a := range event.Attributes {
			switch {
			case !filter.IsIndexed(event, a):
			case isReserved(event, a):
				p.refused = reserved("tx." + a.Key)
			default:
				p.note(attribute{event.Type, a.Key, a.Value}, result.Index, i+1)
			}
		}
	}
}

func (p *postings) note(a attribute, index uint32, event int) {
	if p.position == len(p.latest) {
		p.latest = append(p.latest, sighting{}) // matches nothing, since a type is never empty
	}
	seen := &p.latest[p.position]
	p.position++
	if seen.attribute != a {
		*seen = sighting{a, p.listOf(a)}
	}
	occurrences := &p.lists[seen.list].occurrences
	occurrences.Int(int(index))
	occurrences.Int(event)
}

// listOf goes by the key, which two attributes may share.
func (p *postings) listOf(a attribute) int {
	p.key = p.key[:0]
	for _, part := range [...]string{a.eventType, ".", a.key, "/", a.value, "/", p.height, postingsMark} {
		p.key = append(p.key, part...)
	}
	at, found := p.byKey[string(p.key)]
	if !found {
		key := string(p.key)
		at = len(p.lists)
		p.lists, p.byKey[key] = append(p.lists, list{key: key}), at
	}
	return at
}

// sorted yields the lists in the order of their keys, each of which is valid until the next. Nothing
// may be added afterwards.
func (p *postings) sorted() iter.Seq2[[]byte, []byte] {
	slices.SortFunc(p.lists, func(a, b list) int { return strings.Compare(a.key, b.key) })
	return func(yield func(key, occurrences []byte) bool) {
		for _, l := range p.lists {
			p.key = append(p.key[:0], l.key...)
			if !yield(p.key, l.occurrences) {
				return
			}
		}
	}
}

// heightOfPostings returns false for any other key.
func heightOfPostings(key []byte) (int64, bool) {
	rest, marked := bytes.CutSuffix(key, []byte(postingsMark))
	height, err := strconv.ParseInt(string(rest[bytes.LastIndexByte(rest, '/')+1:]), 10, 64)
	return height, marked && err == nil
}
