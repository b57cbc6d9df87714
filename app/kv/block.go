package kv

import (
	"crypto/sha256"

	abci "github.com/cometbft/cometbft/abci/types"
)

const repeatLog = "this transaction has already run: give it another nonce"

func executedKey(tx []byte) []byte {
	hash := sha256.Sum256(tx)
	return entryKey(kindExecuted, hash[:])
}

// execute runs a block's transactions on a draft.
func execute(d *draft, txs [][]byte) (*abci.ResponseFinalizeBlock, error) {
	block := execution{draft: d}
	response := &abci.ResponseFinalizeBlock{TxResults: make([]*abci.ExecTxResult, len(txs))}
	var err error
	for i, tx := range txs {
		if response.TxResults[i], err = block.run(tx); err != nil {
			return nil, err
		}
	}
	if block.powers != nil {
		if response.ValidatorUpdates, err = block.powers.finish(d); err != nil {
			return nil, err
		}
	}
	response.AppHash = d.summary.digest.appHash()
	return response, d.err
}

type execution struct {
	draft  *draft
	powers *powerChanges // nil until the block's first validator transaction
}

// run returns an error only if the database fails. A transaction's own failure is in its result.
func (e *execution) run(tx []byte) (*abci.ExecTxResult, error) {
	parsed, refusal := parse(tx)
	if refusal != nil {
		return refuse(CodeMalformed, refusal.Error()), nil
	}
	if e.draft.set(executedKey(tx), []byte{1}) != nil {
		return refuse(CodeRepeat, repeatLog), nil
	}
	result := &abci.ExecTxResult{GasWanted: gasPerTx, GasUsed: gasPerTx, Events: []abci.Event{parsed.event()}}
	switch parsed.op {
	case opSet:
		e.draft.set(entryKey(kindValue, parsed.key), parsed.value)
	case opGet:
		result.Data = e.draft.get(entryKey(kindValue, parsed.key))
	case opPower:
		if e.powers == nil {
			var err error
			if e.powers, err = newPowerChanges(e.draft.get(chainKey)); err != nil {
				return nil, err
			}
		}
		if refusal := e.powers.set(parsed.validator, parsed.power); refusal != nil {
			return refuse(CodeBadUpdate, refusal.Error()), nil
		}
	}
	return result, nil
}

func refuse(code uint32, why string) *abci.ExecTxResult {
	return &abci.ExecTxResult{Code: code, Log: why}
}
