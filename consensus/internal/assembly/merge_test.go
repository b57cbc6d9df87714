package assembly

import (
	"slices"
	"strings"
	"testing"

	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/oortbft/oort/internal/message"
)

// mergeEqual merges the proposals of validators with equal power, the lead's first.
func mergeEqual(proposals [][]message.TxRef, maxBytes, maxGas int64) []message.Hash {
	var others []list
	for _, txs := range proposals[1:] {
		others = append(others, list{txs: txs, power: 1})
	}
	return merge(proposals[0], others, int64(len(proposals)), amount{maxBytes, maxGas})
}

// mergeLetters merges proposals whose transactions are letters. A capital wants 10 gas and the rest 1.
func mergeLetters(proposals string, maxGas int64) string {
	var refs [][]message.TxRef
	for proposal := range strings.SplitSeq(proposals, " ") {
		var txs []message.TxRef
		for _, letter := range []byte(proposal) {
			tx := message.TxRef{Hash: message.Hash{letter}, Size: 1, Gas: 1}
			if letter < 'a' {
				tx.Gas = 10
			}
			txs = append(txs, tx)
		}
		refs = append(refs, txs)
	}
	var merged []byte
	for _, hash := range mergeEqual(refs, 1000, maxGas) {
		merged = append(merged, hash[0])
	}
	return string(merged)
}

func TestMerge(t *testing.T) {
	require.Equal(t, "abcde", mergeLetters("abc bda  ee", -1), "first occurrences, in order")
	require.Equal(t, "abcxy", mergeLetters("abcd xyz", 5), "the other's share, and the rest for the lead")
	require.Equal(t, "axyz", mergeLetters("a xyzuvw", 6), "what the lead leaves free goes to nobody")
	require.Equal(t, "abcdex", mergeLetters("abcdefg x", 6), "an unused share reserves nothing")
	require.Equal(t, "abcdefghijkl", mergeLetters("abcdefghijklmn Bcd", 12), "a false word on gas costs the liar alone")
	require.Equal(t, "abcd", mergeLetters("abcde abcde abcde", 4), "only what is new is charged")
	require.Equal(t, "axy", mergeLetters("aBc xyz", 5), "a proposal closes at its first that does not fit")
	require.Equal(t, "Aa", mergeLetters("Aa Bb Cc", 15), "large heads leave no empty block")
}

func TestAMergeFitsAndKeepsEachTransactionAfterItsPredecessors(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		tx := rapid.Map(rapid.IntRange(0, 20), func(id int) message.TxRef {
			return message.TxRef{Hash: message.Hash{byte(id)}, Size: id * id, Gas: int64(id % 4)}
		})
		proposals := rapid.SliceOfN(rapid.SliceOfN(tx, 0, 12), 1, 5).Draw(t, "proposals")
		maxBytes, maxGas := rapid.Int64Range(0, 3000).Draw(t, "bytes"), rapid.Int64Range(0, 40).Draw(t, "gas")
		merged := mergeEqual(proposals, maxBytes, maxGas)

		var txs []types.Tx
		var gas int64
		for at, hash := range merged {
			require.NotContains(t, merged[:at], hash)
			id := int(hash[0])
			txs, gas = append(txs, make([]byte, id*id)), gas+int64(id%4)
			require.True(t, slices.ContainsFunc(proposals, func(proposal []message.TxRef) bool {
				next := slices.IndexFunc(proposal, func(ref message.TxRef) bool { return !slices.Contains(merged[:at], ref.Hash) })
				return next >= 0 && proposal[next].Hash == hash
			}), "transaction %d comes before a predecessor in every proposal", id)
		}
		require.LessOrEqual(t, types.ComputeProtoSizeForTxs(txs), maxBytes)
		require.LessOrEqual(t, gas, maxGas)
	})
}
