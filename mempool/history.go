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

	committedAt map[shortKey]int64
	retryAt     map[shortKey]time.Time
	blocks      []rememberedBlock
	count       int
}

type rememberedBlock struct {
	height int64
	keys   []shortKey
}

func newHistory(config Config) *history {
	last := max(config.State.LastBlockHeight, config.State.InitialHeight-1)
	h := &history{
		capacity:    max(config.Settings.CacheSize, minRemembered),
		retryFailed: !config.Settings.KeepInvalidTxsInCache,
		retryAll:    config.Settings.CacheSize == 0,
		committedAt: map[shortKey]int64{},
		retryAt:     map[shortKey]time.Time{},
	}
	var recent [][]types.TxKey
	for bytes, count := 0, 0; config.Blocks != nil && len(recent) < warmBlocks && bytes < warmBytes && count < h.capacity; {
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
	block := rememberedBlock{height: height, keys: make([]shortKey, len(keys))}
	retry := time.Now().Add(retryAfter)
	for i, key := range keys {
		short := shorten(key)
		block.keys[i], h.committedAt[short] = short, height
		if h.retryAll || (h.retryFailed && i < len(results) && results[i].Code != abci.CodeTypeOK) {
			h.retryAt[short] = retry
		} else {
			delete(h.retryAt, short)
		}
	}
	h.blocks, h.count = append(h.blocks, block), h.count+len(keys)
	for len(h.blocks) > minBlocks && h.count-len(h.blocks[0].keys) >= h.capacity {
		h.forgetOldest()
	}
}

func (h *history) forgetOldest() {
	oldest := h.blocks[0]
	for _, key := range oldest.keys {
		if h.committedAt[key] == oldest.height {
			delete(h.committedAt, key)
			delete(h.retryAt, key)
		}
	}
	h.blocks[0] = rememberedBlock{}
	h.blocks, h.count, h.floor = h.blocks[1:], h.count-len(oldest.keys), max(h.floor, oldest.height)
}

// covers says whether transactions with a peer's stamp can be judged here.
func (h *history) covers(stamp int64) bool { return stamp >= h.floor && stamp <= h.height+maxLead }

// barsClient says whether a client's transaction is a repeat. As in CometBFT, one that failed may
// be sent again.
func (h *history) barsClient(key types.TxKey) bool {
	if _, committed := h.committedAt[shorten(key)]; !committed {
		return false
	}
	retry, may := h.retryAt[shorten(key)]
	return !may || time.Now().Before(retry)
}

// barsPeer says whether a peer's transaction is a repeat. One that failed is not, if the peer had
// seen it fail: then a client has sent it again.
func (h *history) barsPeer(key types.TxKey, stamp int64) bool {
	height, committed := h.committedAt[shorten(key)]
	if !committed {
		return false
	}
	_, may := h.retryAt[shorten(key)]
	return !may || stamp < height
}
