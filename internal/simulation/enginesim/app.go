package enginesim

import (
	"bytes"
	"context"
	"crypto/sha256"
	"fmt"
	"slices"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/types"
)

// Transactions with these prefixes mean something to the application. The rest only change its hash.
var (
	poisonPrefix  = []byte("poison") // makes ProcessProposal reject
	specialPrefix = []byte("special")
)

// appRules are the same on every machine.
type appRules struct {
	// specialFirst accepts only blocks with exactly one special transaction, at the front.
	specialFirst bool
	// updates gives, for a height, the machine whose power changes and to what.
	updates map[int64]powerUpdate
}

type powerUpdate struct {
	machine int
	power   int64
}

// appState is what survives a crash.
type appState struct {
	height int64
	hash   []byte
}

// An app chains a hash over its transactions, and checks what the engine promises it.
type app struct {
	abci.BaseApplication
	machine   *machine
	committed appState
	pending   appState

	// Bugs for tests to switch on.
	corruptAt int64             // the height whose hash comes out wrong
	dislikes  func([]byte) bool // transactions that this copy alone rejects
}

func (a *app) Info(context.Context, *abci.RequestInfo) (*abci.ResponseInfo, error) {
	return &abci.ResponseInfo{LastBlockHeight: a.committed.height, LastBlockAppHash: a.committed.hash}, nil
}

func (a *app) expectHeight(call string, height int64) {
	if height != a.committed.height+1 {
		a.machine.world.checker.blame(a.machine, "called %s for height %d after committing %d", call, height, a.committed.height)
	}
}

func (a *app) PrepareProposal(_ context.Context, request *abci.RequestPrepareProposal) (*abci.ResponsePrepareProposal, error) {
	m := a.machine
	a.expectHeight("PrepareProposal", request.Height)
	for _, vote := range request.LocalLastCommit.Votes {
		signed := types.BlockIDFlag(vote.BlockIdFlag) == types.BlockIDFlagCommit
		if signed && m.world.params.ABCI.VoteExtensionsEnabled(request.Height-1) && len(vote.ExtensionSignature) == 0 {
			m.world.checker.blame(m, "proposed at height %d from a commit without extensions", request.Height)
		}
	}
	txs := request.Txs
	if m.world.rules.specialFirst {
		txs = slices.Insert(txs, 0, fmt.Appendf(nil, "%s %d %d", specialPrefix, request.Height, m.id))
	}
	if m.adversary != nil {
		txs = m.adversary.spoil(txs)
	}
	for types.ComputeProtoSizeForTxs(types.ToTxs(txs)) > request.MaxTxBytes {
		txs = txs[:len(txs)-1]
	}
	return &abci.ResponsePrepareProposal{Txs: txs}, nil
}

func (r appRules) accepts(txs [][]byte) bool {
	for i, tx := range txs {
		if bytes.HasPrefix(tx, poisonPrefix) || (r.specialFirst && bytes.HasPrefix(tx, specialPrefix) != (i == 0)) {
			return false
		}
	}
	return len(txs) > 0 || !r.specialFirst
}

func (a *app) ProcessProposal(_ context.Context, request *abci.RequestProcessProposal) (*abci.ResponseProcessProposal, error) {
	a.expectHeight("ProcessProposal", request.Height)
	if !a.machine.world.rules.accepts(request.Txs) || (a.dislikes != nil && slices.ContainsFunc(request.Txs, a.dislikes)) {
		return &abci.ResponseProcessProposal{Status: abci.ResponseProcessProposal_REJECT}, nil
	}
	return &abci.ResponseProcessProposal{Status: abci.ResponseProcessProposal_ACCEPT}, nil
}

func (a *app) ExtendVote(_ context.Context, request *abci.RequestExtendVote) (*abci.ResponseExtendVote, error) {
	a.expectHeight("ExtendVote", request.Height)
	if adversary := a.machine.adversary; adversary != nil && adversary.tries(badExtensions) {
		return &abci.ResponseExtendVote{VoteExtension: poisonPrefix}, nil
	}
	return &abci.ResponseExtendVote{VoteExtension: request.Hash[:4]}, nil
}

func (a *app) VerifyVoteExtension(_ context.Context, request *abci.RequestVerifyVoteExtension) (*abci.ResponseVerifyVoteExtension, error) {
	a.expectHeight("VerifyVoteExtension", request.Height)
	if !bytes.Equal(request.VoteExtension, request.Hash[:4]) {
		return &abci.ResponseVerifyVoteExtension{Status: abci.ResponseVerifyVoteExtension_REJECT}, nil
	}
	return &abci.ResponseVerifyVoteExtension{Status: abci.ResponseVerifyVoteExtension_ACCEPT}, nil
}

func (a *app) FinalizeBlock(_ context.Context, request *abci.RequestFinalizeBlock) (*abci.ResponseFinalizeBlock, error) {
	w := a.machine.world
	a.expectHeight("FinalizeBlock", request.Height)
	if !w.rules.accepts(request.Txs) {
		w.checker.blame(a.machine, "finalized block %d, which ProcessProposal rejects", request.Height)
	}
	response := &abci.ResponseFinalizeBlock{AppHash: a.committed.hash}
	mix := func(data []byte) {
		hash := sha256.Sum256(slices.Concat(response.AppHash, data))
		response.AppHash = hash[:]
	}
	for _, tx := range request.Txs {
		if !bytes.HasPrefix(tx, specialPrefix) {
			mix(tx)
		}
		response.TxResults = append(response.TxResults, &abci.ExecTxResult{})
	}
	if a.corruptAt == request.Height {
		mix(nil)
	}
	if update, ok := w.rules.updates[request.Height]; ok {
		response.ValidatorUpdates = []abci.ValidatorUpdate{
			abci.Ed25519ValidatorUpdate(w.machines[update.machine].key.PubKey().Bytes(), update.power),
		}
	}
	a.pending = appState{request.Height, response.AppHash}
	return response, nil
}

func (a *app) Commit(context.Context, *abci.RequestCommit) (*abci.ResponseCommit, error) {
	if err := a.machine.disk.write(); err != nil {
		return nil, err
	}
	a.committed = a.pending
	return &abci.ResponseCommit{}, nil
}
