package check

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/anishathalye/porcupine"
	"github.com/cometbft/cometbft/types"
)

const searchTimeout = time.Minute

// A Call is a transaction as the client that sent it saw it. Its times count from the run's start.
type Call struct {
	Tx             types.TxKey
	Node           string
	Sent, Answered time.Duration
	// Height is the block that the node reported, or zero if no commit was reported.
	Height int64
	// Access is set for a transaction of the kv application.
	Access *Access
}

// An Access is a write of Value, or a read that returned Value.
type Access struct {
	Write      bool
	Key, Value string
}

// Kept checks that every transaction reported committed is in the reported block on every node.
// The nodes must have had time to catch up.
func (l *Ledger) Kept(calls []Call) Result {
	result := Result{Name: NothingLost}
	var reported, pruned int
	var highest int64
	for _, call := range calls {
		if call.Height == 0 {
			continue
		}
		if l.pruned(call.Height) {
			pruned++
			continue
		}
		reported++
		highest = max(highest, call.Height)
		if found, ok := l.heights[call.Tx]; !ok {
			result.Failf("%s reported %X in block %d, and it is in no block", call.Node, call.Tx, call.Height)
		} else if found != call.Height {
			result.Failf("%s reported %X in block %d, and it is in block %d", call.Node, call.Tx, call.Height, found)
		}
	}
	for _, s := range l.sources {
		if s.tip < highest {
			result.Failf("%s ends at block %d, and a commit was reported in block %d", s.Name, s.tip, highest)
		}
	}
	result.Summary = fmt.Sprintf("%d reported commits", reported)
	switch {
	case reported == 0 && pruned == 0:
		result.NotJudged("no commit was reported")
	case reported == 0:
		result.NotJudged("the block of every reported commit has been pruned")
	case pruned > 0:
		result.Summary += fmt.Sprintf("; %d more are in blocks that have been pruned", pruned)
	}
	return result
}

// register is one key of the kv application.
var register = porcupine.Model{
	Init: func() any { return "" },
	Step: func(state, input, _ any) (bool, any) {
		access := input.(Access)
		return access.Write || access.Value == state, access.Value
	},
}

// Linearize checks that each key's reads and writes fit some order that respects real time.
func (l *Ledger) Linearize(calls []Call) Result {
	result := Result{Name: Linearizable}
	histories, count := map[string][]porcupine.Operation{}, 0
	for _, call := range calls {
		if operation, matters := l.operation(call, calls); matters {
			histories[call.Access.Key] = append(histories[call.Access.Key], operation)
			count++
		}
	}
	if count == 0 {
		result.NotJudged("it needs the kv application and the built-in load")
		return result
	}
	result.Summary = fmt.Sprintf("%d operations on %d keys", count, len(histories))
	for _, key := range slices.Sorted(maps.Keys(histories)) {
		switch porcupine.CheckOperationsTimeout(register, histories[key], searchTimeout) {
		case porcupine.Illegal:
			result.Failf("no order of the %d operations on %q explains its reads", len(histories[key]), key)
		case porcupine.Unknown:
			result.NotJudged(fmt.Sprintf("the search for an order on %q did not end in %s", key, searchTimeout))
		case porcupine.Ok:
		}
	}
	return result
}

// operation leaves out what had no answer and no effect. A write that had no answer but is in a
// block took effect before any later block was reported: a bound that keeps the search short.
func (l *Ledger) operation(call Call, all []Call) (porcupine.Operation, bool) {
	height, committed := l.heights[call.Tx]
	if call.Access == nil || call.Height == 0 && (!call.Access.Write || !committed && !l.mayBeUnseen(call, all)) {
		return porcupine.Operation{}, false
	}
	if call.Height == 0 {
		call.Answered = math.MaxInt64
		for _, other := range all {
			if committed && other.Height > height {
				call.Answered = min(call.Answered, max(other.Answered, call.Sent))
			}
		}
	}
	return porcupine.Operation{Input: *call.Access, Call: int64(call.Sent), Return: int64(call.Answered)}, true
}

// mayBeUnseen says that a write which is in no block of the ledger was read, in a block that the ledger
// does not reach without a gap. It may then be in a block that nobody serves any more.
func (l *Ledger) mayBeUnseen(write Call, all []Call) bool {
	return slices.ContainsFunc(all, func(read Call) bool {
		if read.Height == 0 || read.Access == nil ||
			*read.Access != (Access{Key: write.Access.Key, Value: write.Access.Value}) {
			return false
		}
		return read.Height > int64(len(l.Blocks)) || l.Blocks[read.Height-1].Height != read.Height
	})
}
