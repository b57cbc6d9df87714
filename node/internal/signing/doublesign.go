package signing

import (
	"bytes"
	"fmt"
	"slices"

	sm "github.com/cometbft/cometbft/state"
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/consensus"
)

// A Guard lets nothing be signed until the node has caught up, and found no signature of its key in the
// latest blocks. One there may mean that the key is in use on another host.
type Guard struct {
	Blocks sm.BlockStore
	States sm.Store
	Status func() consensus.Status
	// Fail stops the node.
	Fail func(error)

	address types.Address
	window  int64
	passed  bool
}

// SetGuard does nothing unless consensus.double_sign_check_height is set.
func (s *Signer) SetGuard(guard Guard) {
	guard.address, guard.window = s.key.Address(), s.parts.Config.Consensus.DoubleSignCheckHeight
	if guard.window > 0 {
		s.permits = append(s.permits, guard.pass)
	}
}

func (g *Guard) pass(height int64) error {
	if g.passed {
		return nil
	}
	if !g.isLatest(height) {
		return fmt.Errorf("consensus.double_sign_check_height is set, "+
			"so it waits until peers show that %d is the chain's height", height)
	}
	err := g.check(height)
	g.passed = err == nil
	if err != nil {
		g.Fail(err)
	}
	return err
}

// isLatest says whether the height is the chain's, as far as peers tell or because it needs no peer.
func (g *Guard) isLatest(height int64) bool {
	if status := g.Status(); len(status.Peers) > 0 {
		isLevel := func(peer consensus.PeerStatus) bool { return peer.Height == height || peer.Height == height+1 }
		return !status.CatchingUp && slices.ContainsFunc(status.Peers, isLevel)
	}
	validators, err := g.States.LoadValidators(height)
	return err == nil && 3*PowerOf(validators, g.address) > 2*validators.TotalVotingPower()
}

func (g *Guard) check(next int64) error {
	own := func(signature types.CommitSig) bool { return bytes.Equal(signature.ValidatorAddress, g.address) }
	for height := next - 1; height >= max(next-g.window, g.Blocks.Base(), 1); height-- {
		for _, commit := range []*types.Commit{g.Blocks.LoadSeenCommit(height), g.Blocks.LoadBlockCommit(height)} {
			if commit != nil && slices.ContainsFunc(commit.Signatures, own) {
				return fmt.Errorf("this validator's key signed block %d, "+
					"and consensus.double_sign_check_height is %d: make sure that no other "+
					"node has the key, then start again once that many blocks have passed, "+
					"or with the setting at 0", height, g.window)
			}
		}
	}
	return nil
}

// PowerOf is 0 for an address that is not in the set.
func PowerOf(validators *types.ValidatorSet, address types.Address) int64 {
	if _, validator := validators.GetByAddress(address); validator != nil {
		return validator.VotingPower
	}
	return 0
}
