package main

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/libs/tempfile"
)

const (
	haltAfter  = 40
	wedgeAfter = 5
	accounts   = 20   // Go gives a map of eight or fewer only a few orders
	flushEvery = 1000 // blocks
)

type state struct {
	Height int64
	Hash   []byte
	Count  int
	// Next is each sender's next number.
	Next map[string]int
}

type app struct {
	abci.BaseApplication
	path, bug string

	committed, draft state
	flushedCount     int
}

func open(dir, bug string) (*app, error) {
	a := &app{path: filepath.Join(dir, "state.json"), bug: bug}
	text, err := os.ReadFile(a.path)
	if errors.Is(err, fs.ErrNotExist) {
		return a, nil
	} else if err == nil {
		err = json.Unmarshal(text, &a.committed)
	}
	a.flushedCount = a.committed.Count
	return a, err
}

func (a *app) Info(context.Context, *abci.RequestInfo) (*abci.ResponseInfo, error) {
	return &abci.ResponseInfo{LastBlockHeight: a.committed.Height, LastBlockAppHash: a.committed.Hash}, nil
}

// InitChain starts the count from the genesis's app_state, if it has one.
func (a *app) InitChain(_ context.Context, request *abci.RequestInitChain) (_ *abci.ResponseInitChain, err error) {
	if len(request.AppStateBytes) > 0 {
		err = json.Unmarshal(request.AppStateBytes, &a.committed)
	}
	return &abci.ResponseInitChain{}, err
}

// Query answers with the count.
func (a *app) Query(context.Context, *abci.RequestQuery) (*abci.ResponseQuery, error) {
	return &abci.ResponseQuery{Log: fmt.Sprint("count ", a.committed.Count)}, nil
}

func (a *app) CheckTx(_ context.Context, request *abci.RequestCheckTx) (*abci.ResponseCheckTx, error) {
	sender, number, _ := strings.Cut(string(request.Tx), "=")
	if next := a.committed.Next[sender]; a.bug == sequenced && number != fmt.Sprint(next) {
		return &abci.ResponseCheckTx{Code: 32, Log: fmt.Sprintf("expected number %d, got %s", next, number)}, nil
	}
	return &abci.ResponseCheckTx{}, nil
}

func (a *app) ProcessProposal(context.Context, *abci.RequestProcessProposal) (*abci.ResponseProcessProposal, error) {
	closedNow := time.Now().UnixMilli()%10 == 0
	if a.bug == readsClock && closedNow || a.bug == halts && a.committed.Count >= haltAfter {
		return &abci.ResponseProcessProposal{Status: abci.ResponseProcessProposal_REJECT}, nil
	}
	return &abci.ResponseProcessProposal{Status: abci.ResponseProcessProposal_ACCEPT}, nil
}

func (a *app) FinalizeBlock(_ context.Context, request *abci.RequestFinalizeBlock) (*abci.ResponseFinalizeBlock, error) {
	a.draft = state{Height: request.Height, Count: a.committed.Count, Next: map[string]int{}}
	maps.Copy(a.draft.Next, a.committed.Next)
	response := &abci.ResponseFinalizeBlock{}
	for _, tx := range request.Txs {
		response.TxResults = append(response.TxResults, a.run(string(tx)))
	}
	if a.bug == noHash {
		return response, nil
	}
	hash := sha256.Sum256(fmt.Append(nil, a.draft.Count))
	a.draft.Hash, response.AppHash = hash[:], hash[:]
	return response, nil
}

func (a *app) run(tx string) *abci.ExecTxResult {
	if a.bug == fails || a.bug == wedges && a.draft.Count >= wedgeAfter {
		return &abci.ExecTxResult{Code: 5, Log: "insufficient funds"}
	}
	a.draft.Count++
	result := &abci.ExecTxResult{Data: fmt.Append(nil, a.draft.Count)}
	switch sender, _, _ := strings.Cut(tx, "="); {
	case a.bug == sequenced:
		a.draft.Next[sender]++
	case a.bug == mapOrder && a.draft.Count%10 == 0:
		payouts := map[int]bool{}
		for account := range accounts {
			payouts[account] = true
		}
		for account := range payouts {
			result.Data = fmt.Append(result.Data, " ", account)
		}
	}
	return result
}

func (a *app) Commit(context.Context, *abci.RequestCommit) (*abci.ResponseCommit, error) {
	a.committed = a.draft
	if a.bug != notDurable || a.committed.Height%flushEvery == 0 {
		a.flushedCount = a.committed.Count
	}
	stored := a.committed
	stored.Count = a.flushedCount
	text, err := json.Marshal(stored)
	if err != nil {
		return nil, err
	}
	if a.bug == tornFile {
		return &abci.ResponseCommit{}, os.WriteFile(a.path, text, 0o600)
	}
	return &abci.ResponseCommit{}, tempfile.WriteFileAtomic(a.path, text, 0o600)
}
