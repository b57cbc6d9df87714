package check

import (
	"bytes"
	"context"
	"fmt"
	"reflect"
	"unicode/utf8"

	abci "github.com/cometbft/cometbft/abci/types"
	coretypes "github.com/cometbft/cometbft/rpc/core/types"
	"github.com/cometbft/cometbft/types"
)

// Diverged says whether two nodes have both executed a height, with different outcomes.
func Diverged(ctx context.Context, height int64, a, b RPC) bool {
	x, errX := a.BlockResults(ctx, &height)
	y, errY := b.BlockResults(ctx, &height)
	return errX == nil && errY == nil && !sameOutcome(x, y)
}

func sameOutcome(a, b *coretypes.ResultBlockResults) bool {
	return bytes.Equal(a.AppHash, b.AppHash) &&
		bytes.Equal(types.NewResults(a.TxsResults).Hash(), types.NewResults(b.TxsResults).Hash())
}

// compareExecution finds an application that diverged on its node's last block, which no header
// can show: such a node never takes another block. Its results at all earlier heights are the others'.
func (l *Ledger) compareExecution(ctx context.Context, height int64, holders []*Source) {
	var first *Source
	var expected *coretypes.ResultBlockResults
	for _, s := range holders {
		callCtx, cancel := context.WithTimeout(ctx, callTimeout)
		results, err := s.RPC.BlockResults(callCtx, &height)
		cancel()
		switch {
		case err != nil || s.last == nil: // not executed yet, or the node discards results
		case first == nil:
			first, expected = s, results
			l.noteAppHash(results.AppHash)
		case !s.last.BlockID.Equals(first.last.BlockID): // a fork is not the application's fault
		case !sameOutcome(results, expected):
			l.apps.Failf("%s and %s first differ at height %d, with the hashes %.32X and %.32X.\n%s", first.Name, s.Name, height,
				expected.AppHash, results.AppHash, firstDifference(s.last.Block.Txs, expected.TxsResults, results.TxsResults))
		}
	}
}

// firstDifference looks at logs and events too. No hash covers them, but they show where states part.
func firstDifference(txs types.Txs, a, b []*abci.ExecTxResult) string {
	if len(a) != len(txs) || len(b) != len(txs) {
		return fmt.Sprintf("They have %d and %d results for %d transactions.", len(a), len(b), len(txs))
	}
	for i, tx := range txs {
		if x, y := a[i], b[i]; !reflect.DeepEqual(x, y) {
			return fmt.Sprintf("Transaction %d of that block, %s with the hash %X, gave\n%s and\n%s", i, excerpt(tx), tx.Hash(),
				describe(x, y), describe(y, x))
		}
	}
	return fmt.Sprintf("Its %d transactions gave the same results, so the difference is in state that they do not show.",
		len(txs))
}

func describe(result, other *abci.ExecTxResult) string {
	text := fmt.Sprintf("code %d, data %s, gas %d of %d, log %.200q", result.GetCode(), excerpt(result.GetData()),
		result.GetGasUsed(), result.GetGasWanted(), result.GetLog())
	for i, event := range result.GetEvents() {
		if i >= len(other.GetEvents()) || !reflect.DeepEqual(event, other.Events[i]) {
			return fmt.Sprintf("%s, event %d %.300s", text, i, event.String())
		}
	}
	return text
}

func excerpt(data []byte) string {
	if utf8.Valid(data) {
		return fmt.Sprintf("%.80q", data)
	}
	return fmt.Sprintf("0x%.40X", data)
}
