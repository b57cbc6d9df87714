package mempool

import (
	"slices"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/types"
)

const (
	// A history holds at least minRemembered transactions, and the last minBlocks blocks that had any.
	minRemembered = 100_000
	minBlocks     = 4
	// At start it is filled from at most this many blocks and bytes.
	warmBlocks = 256
	warmBytes  = 32 << 20
	// maxLead is how many heights a peer may be ahead before its transactions are left for later.
	// A node that is catching up would only recheck them after every block.
	maxLead = 16
	// retryAfter keeps a client that sends to every node at once from running a transaction twice.
	retryAfter = 5 * time.Second
)

// A shortKey is half of a transaction's hash. Matching another's still takes 2^128 tries.
type shortKey [16]byte

func shorten(key types.TxKey) shortKey { return shortKey(key[:16]) }

// A history remembers every transaction committed above floor, up to height.
//
// A peer stamps what it sends with its own height, and so vouches that none of it was committed up
// to there. If the stamp is at or above floor, nothing can have been committed unknown to both.
type history struct {
	floor, height int64
	capacity      int
	// retryFailed and retryAll say which committed transactions a client may send again.
	retryFailed, retryAll bool

	committed keyRing
	retries   map[shortKey]retry
	blocks    []rememberedBlock
}

// A retry lets a transaction that was last committed at a height be sent again, from a time on.
type retry struct {
	height int64
	from   time.Time
}

type rememberedBlock struct {
	height int64
	txs    int
}

func newHistory(config Config) *history {
	last := max(config.State.LastBlockHeight, config.State.InitialHeight-1)
	h := &history{
		capacity:    max(config.Settings.CacheSize, minRemembered),
		retryFailed: !config.Settings.KeepInvalidTxsInCache,
		retryAll:    config.Settings.CacheSize == 0,
		retries:     map[shortKey]retry{},
	}
	var recent [][]types.TxKey
	bytes, count := 0, 0
	for config.Blocks != nil && len(recent) < warmBlocks && bytes < warmBytes && count < h.capacity {
		height := last - int64(len(recent))
		if height < max(1, config.Blocks.Base()) {
			break
		}
		block := config.Blocks.LoadBlock(height)
		if block == nil {
			break
		}
		recent = append(recent, keysOf(block.Txs))
		count += len(block.Txs)
		for _, tx := range block.Txs {
			bytes += len(tx)
		}
	}
	h.floor = last - int64(len(recent))
	h.height = h.floor
	for _, keys := range slices.Backward(recent) {
		h.add(h.height+1, keys, nil)
	}
	return h
}

func keysOf(txs types.Txs) []types.TxKey {
	keys := make([]types.TxKey, len(txs))
	for i, tx := range txs {
		keys[i] = tx.Key()
	}
	return keys
}

// add records a block. Without results, its transactions count as having succeeded.
func (h *history) add(height int64, keys []types.TxKey, results []*abci.ExecTxResult) {
	if height > h.height+1 {
		h.floor = height - 1 // state sync skipped the blocks between
	}
	h.height = height
	if len(keys) == 0 {
		return
	}
	again := retry{height, time.Now().Add(retryAfter)}
	for i, key := range keys {
		short := shorten(key)
		h.committed.push(short)
		if h.retryAll || (h.retryFailed && i < len(results) && results[i].Code != abci.CodeTypeOK) {
			h.retries[short] = again
		} else {
			delete(h.retries, short)
		}
	}
	h.blocks = append(h.blocks, rememberedBlock{height, len(keys)})
	for len(h.blocks) > minBlocks && h.committed.count-h.blocks[0].txs >= h.capacity {
		h.forgetOldest()
	}
}

func (h *history) forgetOldest() {
	oldest := h.blocks[0]
	for range oldest.txs {
		if key, last := h.committed.pop(); last {
			delete(h.retries, key)
		}
	}
	h.blocks, h.floor = h.blocks[1:], max(h.floor, oldest.height)
}

// covers says whether transactions with a peer's stamp can be judged here.
func (h *history) covers(stamp int64) bool { return stamp >= h.floor && stamp <= h.height+maxLead }

// barsClient says whether a client's transaction is a repeat. As in CometBFT, one that failed may
// be sent again.
func (h *history) barsClient(key types.TxKey) bool {
	if !h.committed.holds(shorten(key)) {
		return false
	}
	again, may := h.retries[shorten(key)]
	return !may || time.Now().Before(again.from)
}

// barsPeer says whether a peer's transaction is a repeat. One that failed is not, if the peer had
// seen it fail: then a client has sent it again.
func (h *history) barsPeer(key types.TxKey, stamp int64) bool {
	if !h.committed.holds(shorten(key)) {
		return false
	}
	again, may := h.retries[shorten(key)]
	return !may || stamp < again.height
}
