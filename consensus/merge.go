package consensus

import (
	"math/bits"

	"github.com/oortbft/oort/internal/message"
)

// merge orders the transactions of several proposals into one block's. Each comes once, and after
// all that preceded it in the proposal that brought it, so an account's sequence survives.
// A negative maxGas is no limit.
func merge(proposals [][]message.TxRef, maxBytes, maxGas int64) []message.Hash {
	// Taking turns, choose a prefix of each proposal. If everything fits, the prefixes are whole.
	longest := 0
	for _, txs := range proposals {
		longest = max(longest, len(txs))
	}
	unplaced := make(map[message.Hash]bool, longest)
	taken := make([]int, len(proposals))
	closed := make([]bool, len(proposals))
	for open := len(proposals); open > 0; {
		for i, txs := range proposals {
			if closed[i] {
				continue
			}
			// What another proposal has brought is free, and does not use up the turn.
			for taken[i] < len(txs) && unplaced[txs[taken[i]].Hash] {
				taken[i]++
			}
			if taken[i] < len(txs) {
				tx := txs[taken[i]]
				if size := sizeInBlock(tx.Size); size <= maxBytes && (maxGas < 0 || tx.Gas <= maxGas) {
					if maxBytes -= size; maxGas >= 0 {
						maxGas -= tx.Gas
					}
					unplaced[tx.Hash] = true
					taken[i]++
					continue
				}
			}
			closed[i] = true
			open--
		}
	}

	order := make([]message.Hash, 0, len(unplaced))
	for i, txs := range proposals {
		for _, tx := range txs[:taken[i]] {
			if len(order) == cap(order) {
				return order
			}
			if unplaced[tx.Hash] {
				unplaced[tx.Hash] = false
				order = append(order, tx.Hash)
			}
		}
	}
	return order
}

// sizeInBlock adds protobuf's tag and length to a transaction's size.
func sizeInBlock(size int) int64 {
	return int64(1 + (bits.Len(uint(size)|1)+6)/7 + size)
}
