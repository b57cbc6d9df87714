package main

import (
	"errors"
	"fmt"
	"slices"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cosmos/cosmos-sdk/baseapp"
	sdk "github.com/cosmos/cosmos-sdk/types"
)

// observeClock stands for a price feed: no two validators say the same.
func observeClock(sdk.Context, *abci.RequestExtendVote) (*abci.ResponseExtendVote, error) {
	return &abci.ResponseExtendVote{VoteExtension: time.Now().AppendFormat(nil, time.RFC3339Nano)}, nil
}

func lastCommitIsExtended(ctx sdk.Context) bool {
	from := ctx.ConsensusParams().Abci.GetVoteExtensionsEnableHeight()
	return from > 0 && ctx.BlockHeight() > from
}

// injectExtensions puts the last commit, with its vote extensions, before the transactions of next.
func injectExtensions(validators baseapp.ValidatorStore, next sdk.PrepareProposalHandler) sdk.PrepareProposalHandler {
	return func(ctx sdk.Context, request *abci.RequestPrepareProposal) (*abci.ResponsePrepareProposal, error) {
		if !lastCommitIsExtended(ctx) {
			return next(ctx, request)
		}
		if err := baseapp.ValidateVoteExtensions(ctx, validators, request.Height, ctx.ChainID(), request.LocalLastCommit); err != nil {
			return nil, err
		}
		injected, err := request.LocalLastCommit.Marshal()
		if err != nil {
			return nil, err
		}
		rest := *request
		rest.MaxTxBytes -= int64(len(injected))
		response, err := next(ctx, &rest)
		if err != nil {
			return nil, err
		}
		return &abci.ResponsePrepareProposal{Txs: slices.Insert(response.Txs, 0, injected)}, nil
	}
}

// demandExtensions verifies what injectExtensions put first, and leaves the rest to next.
func demandExtensions(validators baseapp.ValidatorStore, next sdk.ProcessProposalHandler) sdk.ProcessProposalHandler {
	return func(ctx sdk.Context, request *abci.RequestProcessProposal) (*abci.ResponseProcessProposal, error) {
		if !lastCommitIsExtended(ctx) {
			return next(ctx, request)
		}
		var commit abci.ExtendedCommitInfo
		if len(request.Txs) == 0 || commit.Unmarshal(request.Txs[0]) != nil {
			return nil, errors.New("the block does not begin with the vote extensions")
		}
		if err := baseapp.ValidateVoteExtensions(ctx, validators, request.Height, ctx.ChainID(), commit); err != nil {
			return nil, err
		}
		rest := *request
		rest.Txs = request.Txs[1:]
		return next(ctx, &rest)
	}
}

func appendJunk(next sdk.PrepareProposalHandler) sdk.PrepareProposalHandler {
	return func(ctx sdk.Context, request *abci.RequestPrepareProposal) (*abci.ResponsePrepareProposal, error) {
		response, err := next(ctx, request)
		if err == nil {
			response.Txs = append(response.Txs, fmt.Appendf(nil, "junk from %X at %d", request.ProposerAddress, request.Height))
		}
		return response, err
	}
}
