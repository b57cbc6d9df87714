package node

import (
	"bytes"
	"context"
	"fmt"
	"slices"

	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	sm "github.com/cometbft/cometbft/state"
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/consensus"
)

// A doubleSignGuard signs nothing until the node has caught up, and found no signature of its key in the
// latest blocks. One there may mean that the key is in use on another host.
type doubleSignGuard struct {
	types.PrivValidator
	address types.Address
	blocks  sm.BlockStore
	states  sm.Store
	window  int64
	status  func() consensus.Status
	fail    context.CancelCauseFunc
	passed  bool
}

func (g *doubleSignGuard) SignVote(chainID string, vote *cmtproto.Vote) error {
	if err := g.pass(vote.Height); err != nil {
		return err
	}
	return g.PrivValidator.SignVote(chainID, vote)
}

// SignProposal lets round 0 through. That is the proof of the node's peer ID, which peers need first.
func (g *doubleSignGuard) SignProposal(chainID string, proposal *cmtproto.Proposal) error {
	if proposal.Round > 0 {
		if err := g.pass(proposal.Height); err != nil {
			return err
		}
	}
	return g.PrivValidator.SignProposal(chainID, proposal)
}

func (g *doubleSignGuard) pass(height int64) error {
	if g.passed {
		return nil
	}
	if !g.isLatest(height) {
		return fmt.Errorf("consensus.double_sign_check_height is set, so it waits until peers show that %d is the chain's height", height)
	}
	err := g.check(height)
	if g.passed = err == nil; err != nil {
		g.fail(err)
	}
	return err
}

// isLatest says whether the height is the chain's, as far as peers tell or because it needs no peer.
func (g *doubleSignGuard) isLatest(height int64) bool {
	if status := g.status(); len(status.Peers) > 0 {
		return !status.CatchingUp && slices.ContainsFunc(status.Peers, func(peer consensus.PeerStatus) bool { return peer.Height == height || peer.Height == height+1 })
	}
	validators, err := g.states.LoadValidators(height)
	return err == nil && 3*powerOf(validators, g.address) > 2*validators.TotalVotingPower()
}

func (g *doubleSignGuard) check(next int64) error {
	own := func(signature types.CommitSig) bool { return bytes.Equal(signature.ValidatorAddress, g.address) }
	for height := next - 1; height >= max(next-g.window, g.blocks.Base(), 1); height-- {
		for _, commit := range []*types.Commit{g.blocks.LoadSeenCommit(height), g.blocks.LoadBlockCommit(height)} {
			if commit != nil && slices.ContainsFunc(commit.Signatures, own) {
				return fmt.Errorf("this validator's key signed block %d, and consensus.double_sign_check_height is %d: make sure that no other "+
					"node has the key, then start again once that many blocks have passed, or with the setting at 0", height, g.window)
			}
		}
	}
	return nil
}

// guardSigner returns what gives the guard the engine's status, which does not exist yet.
func (n *Node) guardSigner(chain chainAt) (watch func(status func() consensus.Status)) {
	guard := &doubleSignGuard{
		PrivValidator: chain.signer.PrivValidator, address: chain.signer.key.Address(), window: n.config.Consensus.DoubleSignCheckHeight,
		blocks: n.data.Blocks, states: n.data.States, fail: chain.fail,
		status: func() consensus.Status { return consensus.Status{} },
	}
	if guard.window > 0 {
		chain.signer.PrivValidator = guard
	}
	return func(status func() consensus.Status) { guard.status = status }
}
