package rpc

import (
	"errors"
	"time"

	cmtp2p "github.com/cometbft/cometbft/p2p"
	ctypes "github.com/cometbft/cometbft/rpc/core/types"
	rpctypes "github.com/cometbft/cometbft/rpc/jsonrpc/types"
)

func (r *routes) health(*rpctypes.Context) (*ctypes.ResultHealth, error) {
	if trouble := r.Monitor.Status().Trouble; trouble != "" {
		return nil, errors.New(trouble)
	}
	return &ctypes.ResultHealth{}, nil
}

// statusResult is CometBFT's, with two more fields.
type statusResult struct {
	NodeInfo      cmtp2p.DefaultNodeInfo `json:"node_info"`
	SyncInfo      ctypes.SyncInfo        `json:"sync_info"`
	ValidatorInfo ctypes.ValidatorInfo   `json:"validator_info"`
	PeerID        string                 `json:"peer_id"`
	Trouble       string                 `json:"trouble,omitempty"`
}

// status reports the last executed block, so that its results and state can be asked for at once.
func (r *routes) status(*rpctypes.Context) (*statusResult, error) {
	status, height := r.Monitor.Status(), r.executed()
	// Load balancers and monitors know only catching_up, so it is also set when the engine cannot go on.
	stale := status.CatchingUp || r.Engine.Status().Trouble != ""
	never := time.Unix(0, 0)
	result := &statusResult{
		NodeInfo:      r.nodeInfo(r.NodeKey, r.Info, r.Network.Addresses()),
		SyncInfo:      ctypes.SyncInfo{LatestBlockTime: never, EarliestBlockTime: never, CatchingUp: stale},
		ValidatorInfo: ctypes.ValidatorInfo{Address: r.ValidatorKey.Address(), PubKey: r.ValidatorKey},
		PeerID:        r.Network.ID(),
		Trouble:       status.Trouble,
	}
	sync := &result.SyncInfo
	if meta := r.Blocks.LoadBlockMeta(height); meta != nil {
		sync.LatestBlockHeight, sync.LatestBlockTime = height, meta.Header.Time
		sync.LatestBlockHash, sync.LatestAppHash = meta.BlockID.Hash, meta.Header.AppHash
		result.NodeInfo.ProtocolVersion.App = meta.Header.Version.App
	}
	if meta := r.Blocks.LoadBaseMeta(); meta != nil {
		sync.EarliestBlockHeight, sync.EarliestBlockTime = meta.Header.Height, meta.Header.Time
		sync.EarliestBlockHash, sync.EarliestAppHash = meta.BlockID.Hash, meta.Header.AppHash
	}
	if validators, err := r.States.LoadValidators(max(height+1, r.Genesis.InitialHeight)); err == nil {
		if _, self := validators.GetByAddress(r.ValidatorKey.Address()); self != nil {
			result.ValidatorInfo.VotingPower = self.VotingPower
		}
	}
	return result, nil
}
