package enginesim

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"
)

// Transactions with these prefixes mean something to the application. The rest only change its hash.
var (
	poisonPrefix   = []byte("poison") // makes ProcessProposal reject
	specialPrefix  = []byte("special")
	injectedPrefix = []byte("injected")
)

// appRules are the same on every machine.
type appRules struct {
	// specialFirst accepts only blocks with exactly one special transaction, at the front.
	specialFirst bool
	// trustsMempool makes PrepareProposal fail on poison, which CheckTx would not have admitted.
	trustsMempool bool
	// padding is the size of a transaction that PrepareProposal puts first, as for vote extensions.
	padding int
	// updates gives, for a height, the machine whose power changes and to what.
	updates map[int64]powerUpdate
	// limits gives, for a height, new limits on blocks.
	limits map[int64]blockLimits
	habits habit
}

// A habit is something that PrepareProposal does to a list, and ProcessProposal does not check.
type habit uint

const (
	dropping   habit = 1 << iota // leaves out what ends in 0, for good
	reordering                   // sorts, in a direction of each machine's own
	injecting
	capping // keeps three
	repeating
	allHabits = repeating<<1 - 1
)

func (h habit) apply(txs [][]byte, m *machine, height int64) [][]byte {
	if h&dropping != 0 {
		txs = slices.DeleteFunc(txs, func(tx []byte) bool { return bytes.HasPrefix(tx, []byte("tx ")) && bytes.HasSuffix(tx, []byte("0")) })
	}
	if h&reordering != 0 {
		slices.SortFunc(txs, func(a, b []byte) int { return bytes.Compare(a, b) * (1 - m.id%2*2) })
	}
	if h&capping != 0 {
		txs = txs[:min(len(txs), 3)]
	}
	if h&injecting != 0 {
		txs = append(txs, fmt.Appendf(nil, "%s %d %d", injectedPrefix, height, m.id))
	}
	if h&repeating != 0 {
		txs = append(txs, injectedPrefix, injectedPrefix)
	}
	return txs
}

type blockLimits = cmtproto.BlockParams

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
	// shown is the block that it would be executing ahead, or empty after a PrepareProposal.
	shown  []byte
	calls  int   // of PrepareProposal and ProcessProposal
	retain int64 // how many blocks it asks to be kept, besides those that the archive lacks; 0 for all

	// Bugs for tests to switch on.
	corruptAt int64             // the height whose hash comes out wrong
	dislikes  func([]byte) bool // transactions that this copy alone rejects
	// Until moodyUntil it refuses blocks and extensions at random, as if its price feed were off.
	moodyUntil time.Time
	// Until garbledUntil its own extensions are bad.
	garbledUntil time.Time
}

func (a *app) extendsBadly() bool { return a.machine.world.now.Before(a.garbledUntil) }

func (a *app) isMoody() bool { return a.machine.world.now.Before(a.moodyUntil) }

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
	a.calls++
	m.spend(m.effort.prepare)
	isPoison := func(tx []byte) bool { return bytes.HasPrefix(tx, poisonPrefix) }
	if m.world.rules.trustsMempool && !m.faulty && slices.ContainsFunc(request.Txs, isPoison) {
		return nil, errors.New("a transaction does not decode")
	}
	for _, vote := range request.LocalLastCommit.Votes {
		signed := types.BlockIDFlag(vote.BlockIdFlag) == types.BlockIDFlagCommit
		if signed && m.world.params.ABCI.VoteExtensionsEnabled(request.Height-1) && len(vote.ExtensionSignature) == 0 {
			m.world.checker.blame(m, "proposed at height %d from a commit without extensions", request.Height)
		}
	}
	a.shown = []byte{}
	txs := m.world.rules.habits.apply(request.Txs, m, request.Height)
	if m.world.rules.specialFirst {
		txs = slices.Insert(txs, 0, fmt.Appendf(nil, "%s %d %d", specialPrefix, request.Height, m.id))
	}
	if size := m.world.rules.padding; size > 0 {
		padding := fmt.Appendf(nil, "%s %d %d", injectedPrefix, request.Height, m.id)
		txs = slices.Insert(txs, 0, append(padding, make([]byte, max(0, size-len(padding)))...))
	}
	// An adversary spoils only its own proposal, so that it can still assemble what the others do.
	if turn := [2]int64{request.Height, m.signer.nextRound(request.Height)}; m.adversary != nil && m.adversary.proposedIn != turn {
		m.adversary.proposedIn = turn
		txs = m.adversary.spoil(m.adversary.hog(txs, request.Height, m.adversary.roomAt(request)))
	}
	for types.ComputeProtoSizeForTxs(types.ToTxs(txs)) > request.MaxTxBytes {
		txs = txs[:len(txs)-1]
	}
	if !m.faulty {
		set(&m.world.checker.prepared, preparedList{request.Height, string(types.ToTxs(txs).Hash())}, true)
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
	a.calls++
	a.machine.spend(a.machine.effort.process)
	w := a.machine.world
	a.shown = request.Hash
	if !w.rules.accepts(request.Txs) || (a.dislikes != nil && slices.ContainsFunc(request.Txs, a.dislikes)) || (a.isMoody() && !w.oneIn(4)) {
		return &abci.ResponseProcessProposal{Status: abci.ResponseProcessProposal_REJECT}, nil
	}
	return &abci.ResponseProcessProposal{Status: abci.ResponseProcessProposal_ACCEPT}, nil
}

func (a *app) ExtendVote(_ context.Context, request *abci.RequestExtendVote) (*abci.ResponseExtendVote, error) {
	a.expectHeight("ExtendVote", request.Height)
	if adversary := a.machine.adversary; (adversary != nil && adversary.tries(badExtensions)) || a.extendsBadly() {
		return &abci.ResponseExtendVote{VoteExtension: poisonPrefix}, nil
	}
	return &abci.ResponseExtendVote{VoteExtension: request.Hash[:4]}, nil
}

func (a *app) VerifyVoteExtension(_ context.Context, request *abci.RequestVerifyVoteExtension) (*abci.ResponseVerifyVoteExtension, error) {
	a.expectHeight("VerifyVoteExtension", request.Height)
	if !bytes.Equal(request.VoteExtension, request.Hash[:4]) || (a.isMoody() && a.machine.world.oneIn(2)) {
		return &abci.ResponseVerifyVoteExtension{Status: abci.ResponseVerifyVoteExtension_REJECT}, nil
	}
	return &abci.ResponseVerifyVoteExtension{Status: abci.ResponseVerifyVoteExtension_ACCEPT}, nil
}

func (a *app) FinalizeBlock(_ context.Context, request *abci.RequestFinalizeBlock) (*abci.ResponseFinalizeBlock, error) {
	w := a.machine.world
	a.expectHeight("FinalizeBlock", request.Height)
	a.machine.spend(a.machine.effort.finalize + time.Duration(len(request.Txs))*a.machine.effort.eachTx)
	if !w.rules.accepts(request.Txs) {
		w.checker.blame(a.machine, "finalized block %d, which ProcessProposal rejects", request.Height)
	}
	if a.shown != nil && !bytes.Equal(a.shown, request.Hash) {
		w.checker.blame(a.machine, "finalized block %d while its application was working on another", request.Height)
	}
	a.shown = nil
	response := &abci.ResponseFinalizeBlock{AppHash: a.committed.hash}
	mix := func(data []byte) {
		hash := sha256.Sum256(slices.Concat(response.AppHash, data))
		response.AppHash = hash[:]
	}
	for _, tx := range request.Txs {
		if !bytes.HasPrefix(tx, specialPrefix) && !bytes.HasPrefix(tx, injectedPrefix) {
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
	if limits, ok := w.rules.limits[request.Height]; ok {
		response.ConsensusParamUpdates = &cmtproto.ConsensusParams{Block: &limits}
	}
	a.pending = appState{request.Height, response.AppHash}
	return response, nil
}

func (a *app) Commit(context.Context, *abci.RequestCommit) (*abci.ResponseCommit, error) {
	if err := a.machine.disk.write(); err != nil {
		return nil, err
	}
	a.committed = a.pending
	w := a.machine.world
	if a.retain == 0 {
		return &abci.ResponseCommit{}, nil
	}
	return &abci.ResponseCommit{RetainHeight: max(0, min(a.committed.height-a.retain+1, w.checker.reported[w.archive]))}, nil
}
