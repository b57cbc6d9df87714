package index

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"

	dbm "github.com/cometbft/cometbft-db"
	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/libs/pubsub/query"
	blockkv "github.com/cometbft/cometbft/state/indexer/block/kv"
	txkv "github.com/cometbft/cometbft/state/txindex/kv"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/oortbft/oort/node/internal/feed"
	"github.com/oortbft/oort/node/internal/index/filter"
)

func event(eventType string, keysAndValues ...string) abci.Event {
	e := abci.Event{Type: eventType}
	for pair := range slices.Chunk(keysAndValues, 2) {
		e.Attributes = append(e.Attributes, abci.EventAttribute{Key: pair[0], Value: pair[1], Index: true})
	}
	return e
}

func blockOf(height int64, own []abci.Event, ofTxs ...[]abci.Event) feed.Block {
	block := feed.Block{Block: &types.Block{Header: types.Header{Height: height}}}
	block.ResultFinalizeBlock.Events = own
	for i, events := range ofTxs {
		// Of each three, two share a chunk.
		block.Block.Txs = append(block.Block.Txs, fmt.Append(nil, height, i, strings.Repeat(" ", i%3/2*chunkBytes)))
		result := abci.ExecTxResult{Events: append([]abci.Event(nil), events...)} // none decode as nil
		block.ResultFinalizeBlock.TxResults = append(block.ResultFinalizeBlock.TxResults, &result)
	}
	return block
}

func resultOf(block feed.Block, i int) *abci.TxResult {
	return &abci.TxResult{
		Height: block.Block.Height, Index: uint32(i), Tx: block.Block.Txs[i], Result: *block.ResultFinalizeBlock.TxResults[i],
	}
}

func searchTxs(t require.TestingT, x *Index, text string) (results []*abci.TxResult) {
	f, err := filter.ForTxs(text)
	require.NoError(t, err)
	matches, err := x.SearchTxs(context.Background(), f)
	require.NoError(t, err)
	for _, match := range matches {
		result, err := x.Load(match)
		require.NoError(t, err)
		results = append(results, result)
	}
	return results
}

func searchBlocks(t require.TestingT, x *Index, text string) (heights []int64) {
	f, err := filter.ForBlocks(text)
	require.NoError(t, err)
	matches, err := x.SearchBlocks(context.Background(), f)
	require.NoError(t, err)
	for _, match := range matches {
		heights = append(heights, match.Height)
	}
	return heights
}

// A term is one condition of the model, which shares no code with the package filter.
type term struct{ tag, op, argument string }

func (c term) String() string {
	switch c.op {
	case "EXISTS":
		return c.tag + " EXISTS"
	case "=", "CONTAINS":
		return fmt.Sprintf("%s %s '%s'", c.tag, c.op, c.argument)
	}
	return c.tag + " " + c.op + " " + c.argument
}

func (c term) isBound() bool { return strings.ContainsAny(c.op, "<>") }

func (c term) admits(value string) bool {
	number, err := strconv.ParseFloat(value, 64)
	limit, _ := strconv.ParseFloat(c.argument, 64)
	return map[string]bool{
		"EXISTS": true, "=": value == c.argument, "CONTAINS": strings.Contains(value, c.argument),
		"<": err == nil && number < limit, "<=": err == nil && number <= limit,
		">": err == nil && number > limit, ">=": err == nil && number >= limit,
	}[c.op]
}

func modelMatches(terms []term, height int64, events []abci.Event) bool {
	var onEvents []term
	for _, c := range terms {
		if c.tag != "HEIGHT" {
			onEvents = append(onEvents, c)
		} else if !c.admits(fmt.Sprint(height)) {
			return false
		}
	}
	meets := func(e abci.Event, c term) bool {
		return slices.ContainsFunc(e.Attributes, func(a abci.EventAttribute) bool {
			outOfBounds := c.isBound() && slices.ContainsFunc(onEvents, func(other term) bool {
				return other.tag == c.tag && other.isBound() && !other.admits(a.Value)
			})
			return a.Index && e.Type+"."+a.Key == c.tag && c.admits(a.Value) && !outOfBounds
		})
	}
	return onEvents == nil || slices.ContainsFunc(events, func(e abci.Event) bool {
		return !slices.ContainsFunc(onEvents, func(c term) bool { return !meets(e, c) })
	})
}

var (
	awkwardTexts = []string{
		"1", "2", "10", "2.5", "a", " a", "a/1", "1/1", "a/9/*", "a/10/0$es$1", "/", "", "\x00", "é\x00\x01",
	}
	someEvent = rapid.Custom(func(t *rapid.T) abci.Event {
		e := abci.Event{Type: rapid.SampledFrom([]string{"e", "e", "e", "f", "", "\x00"}).Draw(t, "type")}
		for range rapid.IntRange(1, 4).Draw(t, "attributes") {
			e.Attributes = append(e.Attributes, abci.EventAttribute{
				Key:   rapid.SampledFrom([]string{"x", "y", "x", "x/a", "x/1", ""}).Draw(t, "key"),
				Value: rapid.SampledFrom(append([]string{"\xff"}, awkwardTexts...)).Draw(t, "value"),
				Index: rapid.IntRange(0, 5).Draw(t, "indexed") < 5,
			})
		}
		return e
	})
	someEvents = rapid.SliceOfN(someEvent, 0, 3)
	someTerm   = rapid.Custom(func(t *rapid.T) term {
		c := term{
			tag: rapid.SampledFrom([]string{"e.x", "e.y", "HEIGHT", "f.x"}).Draw(t, "tag"),
			op:  rapid.SampledFrom([]string{"=", "=", "EXISTS", "CONTAINS", "<", "<=", ">", ">="}).Draw(t, "op"),
		}
		arguments := awkwardTexts
		if c.isBound() || c.tag == "HEIGHT" {
			arguments = []string{"1", "2", "2.5", "9", "9.5", "10", "11", "0"}
		}
		c.argument = rapid.SampledFrom(arguments).Draw(t, "argument")
		return c
	})
)

func indexAsCometBFT(t require.TestingT, db dbm.DB, block feed.Block) {
	events := types.EventDataNewBlockEvents{Height: block.Block.Height, Events: block.ResultFinalizeBlock.Events}
	require.NoError(t, blockkv.New(dbm.NewPrefixDB(db, []byte(blockPrefix))).Index(events))
	for i := range block.Block.Txs {
		require.NoError(t, txkv.NewTxIndex(db).Index(resultOf(block, i)))
	}
}

// The first blocks may have been indexed by CometBFT, as in a home that has moved over. An export is in that layout.
func TestASearchFindsExactlyWhatAModelDoes(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		const first, last = 8, 11
		db := newDB(t)
		x, movedAt := InDatabase(db, false), rapid.Int64Range(first, last).Draw(t, "moved at")
		defer x.Close()
		var chain []feed.Block
		for height := int64(first); height <= last; height++ {
			block := blockOf(height, someEvents.Draw(t, "events"), rapid.SliceOfN(someEvents, 0, 7).Draw(t, "txs")...)
			chain = append(chain, block)
			if height < movedAt {
				indexAsCometBFT(t, db, block)
			} else {
				require.NoError(t, errors.Join(x.local.write(block)))
			}
		}
		exported := InDatabase(dbm.NewMemDB(), false)
		require.NoError(t, Export(t.Context(), db, exported.local.db))

		for _, terms := range rapid.SliceOfN(rapid.SliceOfN(someTerm, 1, 3), 20, 20).Draw(t, "queries") {
			var texts []string
			for _, c := range terms {
				texts = append(texts, c.String())
			}
			var heights []int64
			var txs []*abci.TxResult
			for _, block := range chain {
				if modelMatches(terms, block.Block.Height, block.ResultFinalizeBlock.Events) {
					heights = append(heights, block.Block.Height)
				}
				for i, result := range block.ResultFinalizeBlock.TxResults {
					if modelMatches(terms, block.Block.Height, result.Events) {
						txs = append(txs, resultOf(block, i))
					}
				}
			}
			text := strings.Join(texts, " AND ")
			for _, searched := range []*Index{x, exported} {
				require.Equal(t, txs, searchTxs(t, searched, strings.ReplaceAll(text, "HEIGHT", "tx.height")), "%q", text)
				require.Equal(t, heights, searchBlocks(t, searched, strings.ReplaceAll(text, "HEIGHT", "block.height")), "%q", text)
			}
		}

		for height := int64(last); height >= first; height-- {
			require.NoError(t, x.local.forget(height))
		}
		for _, key := range keysOf(t, db) {
			a, ofBlock := parseBlockAttribute([]byte(key + strings.Repeat(" ", len(blockPrefix))))
			require.True(t, ofBlock && a.height < movedAt, "removing every block leaves %q behind", key)
		}
	})
}

// The test above fails if an upgrade changes what CometBFT writes, and this one if it changes what CometBFT reads.
func TestCometBFTSearchesAnExport(t *testing.T) {
	x, exported := InDatabase(newDB(t), false), dbm.NewMemDB()
	defer x.Close()
	events := []abci.Event{event("e", "x", "1"), event("e", "x", "2", "y", "b")}
	block := blockOf(3, events, events)
	require.NoError(t, errors.Join(x.local.write(block)))
	require.NoError(t, Export(t.Context(), x.local.db, exported))
	for text, count := range map[string]int{"e.x > 1 AND e.y = 'b'": 1, "e.x = 1 AND e.y = 'b'": 0} {
		txs, err := txkv.NewTxIndex(exported).Search(t.Context(), query.MustCompile(text))
		require.NoError(t, err)
		require.Len(t, txs, count)
		blocks, err := blockkv.New(dbm.NewPrefixDB(exported, []byte(blockPrefix))).Search(t.Context(), query.MustCompile(text))
		require.NoError(t, err)
		require.Len(t, blocks, count)
	}
}

func TestOnlyAHashFindsATransaction(t *testing.T) {
	x := InDatabase(newDB(t), false)
	defer x.Close()
	block := blockOf(1, nil, []abci.Event{event("e", "x", strings.Repeat("v", 24))}) // a key of 32 bytes
	require.NoError(t, errors.Join(x.local.write(block)))
	hash := block.Block.Txs[0].Hash()
	for _, key := range append(keysOf(t, x.local.db), strings.Repeat("\x00", locatorBytes)) {
		found := searchTxs(t, x, fmt.Sprintf("tx.hash = '%X'", key))
		require.Equal(t, key == string(hash), len(found) == 1, "%q", key)
	}
	require.Empty(t, searchTxs(t, x, fmt.Sprintf("tx.hash = '%X' AND tx.height = 2", hash)))
}

// A countingDB counts reads.
type countingDB struct {
	dbm.DB
	reads *int
}

type countingIterator struct {
	dbm.Iterator
	reads *int
}

func (c countingDB) Get(key []byte) ([]byte, error) {
	*c.reads++
	return c.DB.Get(key)
}

func (c countingDB) Iterator(start, end []byte) (dbm.Iterator, error) {
	*c.reads++
	source, err := c.DB.Iterator(start, end)
	return countingIterator{source, c.reads}, err
}

func (c countingIterator) Next() {
	*c.reads++
	c.Iterator.Next()
}

func TestASearchCostsAboutWhatItsNarrowestConditionDoes(t *testing.T) {
	const blocks = 2000
	db := countingDB{newDB(t), new(int)}
	x := InDatabase(db, false)
	defer x.Close()
	for height := int64(1); height <= blocks; height++ {
		packet := []abci.Event{event("p", "port", "transfer", "channel", "c/0", "sequence", fmt.Sprint(height))}
		require.NoError(t, errors.Join(x.local.write(blockOf(height, packet, packet))))
	}
	for _, text := range []string{
		"p.port = 'transfer' AND p.channel = 'c/0' AND p.sequence = 1234",
		"p.sequence > 5 AND p.port EXISTS AND p.channel CONTAINS 'c' AND p.sequence = 1234",
		"p.port = 'transfer' AND HEIGHT > 1233 AND HEIGHT < 1235",
		"HEIGHT >= 2000",
	} {
		*db.reads = 0
		require.Len(t, searchTxs(t, x, strings.ReplaceAll(text, "HEIGHT", "tx.height")), 1, text)
		require.Len(t, searchBlocks(t, x, strings.ReplaceAll(text, "HEIGHT", "block.height")), 1, text)
		require.Less(t, *db.reads, blocks/20, text)
	}
}
