// Package monitor puts together what the RPC and the metrics say of a node's state, from its engine, its links and its
// index. The engine alone cannot tell being up to date from hearing nobody.
package monitor

import (
	"bytes"
	"slices"

	"github.com/cometbft/cometbft/libs/bits"
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/consensus"
	"github.com/oortbft/oort/p2p"
)

// closeBehind is how many heights a node may trail a peer by, as any does at times on a quick chain.
const closeBehind = 8

// Network is the part of p2p.Network that a monitor reads.
type Network interface {
	Peers() []p2p.PeerInfo
	OnlineValidators() [][]byte
}

// A Monitor is safe for concurrent use if its sources are.
type Monitor struct {
	// Self is the address of this node's consensus key.
	Self         types.Address
	Engine       func() consensus.Status
	Network      Network
	Validators   func(height int64) (*types.ValidatorSet, error)
	IndexTrouble func() error
}

// Status is the engine's. But a node is catching up until it has reason to think that it is not behind, and its
// trouble may be the index's.
func (m *Monitor) Status() consensus.Status {
	status := m.Engine()
	status.CatchingUp = status.CatchingUp || (!m.isLevelWithAPeer(status) && !m.isQuorum(status.Height))
	if err := m.IndexTrouble(); err != nil && status.Trouble == "" {
		status.Trouble = err.Error()
	}
	return status
}

// isLevelWithAPeer needs only one, so that no peer can make this node seem behind by claiming a great height.
func (m *Monitor) isLevelWithAPeer(status consensus.Status) bool {
	heard := map[string]bool{}
	for _, peer := range m.Network.Peers() {
		heard[peer.ID] = !peer.Silent
	}
	return slices.ContainsFunc(status.Peers, func(peer consensus.PeerStatus) bool {
		return heard[peer.ID] && peer.Height > 0 && peer.Height <= status.Height+closeBehind
	})
}

// isQuorum says that this node commits blocks without any other.
func (m *Monitor) isQuorum(height int64) bool {
	validators, err := m.Validators(height)
	if err != nil {
		return false
	}
	_, self := validators.GetByAddress(m.Self)
	return self != nil && 3*self.VotingPower > 2*validators.TotalVotingPower()
}

// Online is which of a set of validators are running and in reach.
type Online struct {
	// Members is in the order of the set.
	Members           *bits.BitArray
	Power, TotalPower int64
}

// Online counts this node itself, if it is in the set.
func (m *Monitor) Online(validators *types.ValidatorSet) Online {
	reached := map[string]bool{}
	for _, address := range m.Network.OnlineValidators() {
		reached[string(address)] = true
	}
	online := Online{Members: bits.NewBitArray(validators.Size()), TotalPower: validators.TotalVotingPower()}
	for i, validator := range validators.Validators {
		if reached[string(validator.Address)] || bytes.Equal(validator.Address, m.Self) {
			online.Members.SetIndex(i, true)
			online.Power += validator.VotingPower
		}
	}
	return online
}

// OnlinePower is that of the height in progress, or 0 if its validators cannot be read.
func (m *Monitor) OnlinePower() int64 {
	validators, err := m.Validators(m.Engine().Height)
	if err != nil {
		return 0
	}
	return m.Online(validators).Power
}
