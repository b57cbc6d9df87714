package node_test

import (
	"context"
	"regexp"
	"slices"
	"sync"
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"
)

// The calls that the ABCI specification's grammar covers, one letter each.
const (
	callInfo, callInitChain, callOffer, callChunk    = "I", "C", "O", "A"
	callPrepare, callProcess, callExtend, callVerify = "P", "R", "E", "V"
	callFinalize, callCommit                         = "F", "M"
)

// grammar is that of spec/abci/abci++_comet_expected_behavior.md, for a run that may stop at any call.
var grammar = func() *regexp.Regexp {
	const (
		extend    = "(V*EV*)"
		round     = "(V*(PR?)?" + extend + "?|V*R?" + extend + "?)"
		height    = "(" + round + "*FM)"
		stateSync = "(OA*)*OA+I"
	)
	return regexp.MustCompile("^(IC|" + stateSync + "|IC?)" + height + "*" + round + "*F?$")
}()

type call struct {
	name   string
	height int64
	// block is the hash of the block that the call was about, unless ProcessProposal rejected it.
	block string
}

// A recorder notes the calls that one run of a node makes.
type recorder struct {
	abci.Application
	mu       sync.Mutex
	calls    []call
	prepared []*abci.RequestPrepareProposal
	accused  []abci.Misbehavior
}

func (r *recorder) note(name string, height int64, block []byte) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.calls = append(r.calls, call{name, height, string(block)})
}

func (r *recorder) Info(ctx context.Context, request *abci.RequestInfo) (*abci.ResponseInfo, error) {
	r.note(callInfo, 0, nil)
	return r.Application.Info(ctx, request)
}

func (r *recorder) InitChain(ctx context.Context, request *abci.RequestInitChain) (*abci.ResponseInitChain, error) {
	r.note(callInitChain, 0, nil)
	return r.Application.InitChain(ctx, request)
}

func (r *recorder) OfferSnapshot(ctx context.Context, request *abci.RequestOfferSnapshot) (*abci.ResponseOfferSnapshot, error) {
	r.note(callOffer, 0, nil)
	return r.Application.OfferSnapshot(ctx, request)
}

func (r *recorder) ApplySnapshotChunk(ctx context.Context, request *abci.RequestApplySnapshotChunk) (*abci.ResponseApplySnapshotChunk, error) {
	r.note(callChunk, 0, nil)
	return r.Application.ApplySnapshotChunk(ctx, request)
}

func (r *recorder) PrepareProposal(ctx context.Context, request *abci.RequestPrepareProposal) (*abci.ResponsePrepareProposal, error) {
	r.note(callPrepare, request.Height, nil)
	r.mu.Lock()
	r.prepared = append(r.prepared, request)
	r.mu.Unlock()
	return r.Application.PrepareProposal(ctx, request)
}

func (r *recorder) ProcessProposal(ctx context.Context, request *abci.RequestProcessProposal) (*abci.ResponseProcessProposal, error) {
	response, err := r.Application.ProcessProposal(ctx, request)
	if err == nil && response.IsAccepted() {
		r.note(callProcess, request.Height, request.Hash)
	} else {
		r.note(callProcess, request.Height, nil)
	}
	return response, err
}

func (r *recorder) ExtendVote(ctx context.Context, request *abci.RequestExtendVote) (*abci.ResponseExtendVote, error) {
	r.note(callExtend, request.Height, request.Hash)
	return r.Application.ExtendVote(ctx, request)
}

func (r *recorder) VerifyVoteExtension(ctx context.Context, request *abci.RequestVerifyVoteExtension) (*abci.ResponseVerifyVoteExtension, error) {
	r.note(callVerify, request.Height, request.Hash)
	return r.Application.VerifyVoteExtension(ctx, request)
}

func (r *recorder) FinalizeBlock(ctx context.Context, request *abci.RequestFinalizeBlock) (*abci.ResponseFinalizeBlock, error) {
	r.note(callFinalize, request.Height, request.Hash)
	r.mu.Lock()
	r.accused = append(r.accused, request.Misbehavior...)
	r.mu.Unlock()
	return r.Application.FinalizeBlock(ctx, request)
}

func (r *recorder) Commit(ctx context.Context, request *abci.RequestCommit) (*abci.ResponseCommit, error) {
	r.note(callCommit, 0, nil)
	return r.Application.Commit(ctx, request)
}

func (r *recorder) Close() error {
	if closer, closes := r.Application.(interface{ Close() error }); closes {
		return closer.Close()
	}
	return nil
}

func (r *recorder) proposals() []*abci.RequestPrepareProposal {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.prepared)
}

func (r *recorder) misbehaviour() []abci.Misbehavior {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.accused)
}

func (r *recorder) sentence() (letters string) {
	for _, c := range r.calls {
		letters += c.name
	}
	return letters
}

// requireConformance checks stopped runs against the grammar, and against the promises around it.
func requireConformance(t *testing.T, runs []*recorder) {
	t.Helper()
	accepted := map[string]bool{}
	for _, run := range runs {
		for _, c := range run.calls {
			accepted[c.block] = accepted[c.block] || c.name == callProcess
		}
	}
	for _, run := range runs {
		require.Regexp(t, grammar, run.sentence())
		var height int64
		for i, c := range run.calls {
			if height == 0 {
				height = c.height
			}
			if c.height != 0 {
				require.Equal(t, height, c.height, "call %d of %s is about another height", i, run.sentence())
			}
			switch c.name {
			case callExtend, callFinalize:
				require.True(t, accepted[c.block], "no ProcessProposal accepted block %d", c.height)
			case callCommit:
				height++
			}
		}
	}
}

func TestTheGrammarRefusesWhatTheSpecificationDoes(t *testing.T) {
	for _, sentence := range []string{"IC", "ICPREVVFMFM", "OOAAIRFM", "IFMVPRRRE"} {
		require.Regexp(t, grammar, sentence)
	}
	for _, sentence := range []string{"IIC", "CFM", "ICFFM", "ICFVM", "ICM", "OIFM", "OAFM", "OAIC", "ICFMC"} {
		require.NotRegexp(t, grammar, sentence)
	}
}
