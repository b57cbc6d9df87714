package index

import (
	"encoding/binary"
	"errors"
	"math"

	dbm "github.com/cometbft/cometbft-db"
	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/types"
	"github.com/google/orderedcode"

	"github.com/oortbft/oort/internal/database"
	"github.com/oortbft/oort/internal/wire"
	"github.com/oortbft/oort/node/internal/index/filter"
)

// The index of blocks has CometBFT's layout, whose keys follow blockPrefix in orderedcode:
//
//	"block.height", height       the height
//	tag, value, height, event    the height
//
// To these it adds a list of each block's keys, by which they are removed and a block is checked against a query.

const blockPrefix = "block_events"

func blockKey(parts ...any) []byte {
	key, _ := orderedcode.Append([]byte(blockPrefix), parts...) // it knows strings and int64s
	return key
}

func heightKey(height int64) []byte { return blockKey(types.BlockHeightKey, height) }

func heightIn(key []byte) (height int64, err error) {
	var tag string
	_, err = orderedcode.Parse(string(key[len(blockPrefix):]), &tag, &height)
	return height, err
}

func eventKeysKey(height int64) []byte {
	return binary.BigEndian.AppendUint64([]byte(ownPrefix+"events"), uint64(height))
}

// A blockAttribute is what one key says.
type blockAttribute struct {
	tag, value    string
	height, event int64
}

// parseBlockAttribute also reads the keys of older CometBFTs, which name begin_block or end_block after the height, and
// may not number the event.
func parseBlockAttribute(key []byte) (a blockAttribute, valid bool) {
	rest, err := orderedcode.Parse(string(key[len(blockPrefix):]), &a.tag, &a.value, &a.height)
	if err != nil || a.tag == types.BlockHeightKey {
		return a, false
	}
	var phase string
	if afterPhase, err := orderedcode.Parse(rest, &phase); err == nil {
		rest = afterPhase
	}
	_, _ = orderedcode.Parse(rest, &a.event) // unnumbered events count as one
	return a, true
}

type blockIndex struct{ db dbm.DB }

// add leaves out, and reports, an attribute that is named like the height.
func (x blockIndex) add(height int64, events []abci.Event) (refused, err error) {
	batch, value := x.db.NewBatch(), binary.AppendVarint(nil, height)
	defer batch.Close()
	var list wire.Writer
	set := func(key []byte) {
		list.Bytes(key)
		err = errors.Join(err, batch.Set(key, value))
	}
	set(heightKey(height))
	for i, event := range events {
		for _, attribute := range event.Attributes {
			if !filter.IsIndexed(event, attribute) {
				continue
			}
			if tag := event.Type + "." + attribute.Key; tag == types.BlockHeightKey {
				refused = reserved(tag)
			} else {
				set(blockKey(tag, attribute.Value, height, int64(i+1)))
			}
		}
	}
	return refused, errors.Join(err, batch.Set(eventKeysKey(height), list), batch.Write())
}

// last returns 0 if no block is indexed.
func (x blockIndex) last() (height int64, err error) {
	heights, err := x.db.ReverseIterator(heightKey(0), heightKey(math.MaxInt64))
	if err != nil {
		return 0, err
	}
	defer heights.Close()
	if !heights.Valid() {
		return 0, heights.Error()
	}
	return heightIn(heights.Key())
}

// keys returns nil for a block that has no list: CometBFT indexed it, or an earlier release found no events in it.
func (x blockIndex) keys(height int64) (keys [][]byte, err error) {
	list, err := x.db.Get(eventKeysKey(height))
	for r := wire.NewReader(list); r.Len() > 0 && err == nil; err = r.Err() {
		keys = append(keys, r.Bytes(math.MaxInt))
	}
	return keys, err
}

// remove leaves the events of a block that CometBFT indexed. Searches pass over them, since they check the height.
func (x blockIndex) remove(height int64) error {
	keys, err := x.keys(height)
	if err != nil {
		return err
	}
	out := database.Piecemeal{DB: x.db}
	for _, key := range keys {
		out.Delete(key)
	}
	out.Delete(eventKeysKey(height))
	out.Delete(heightKey(height))
	return out.Flush()
}
