package rpc

import (
	"encoding/json"
	"errors"
	"fmt"
	"time"

	cmtjson "github.com/cometbft/cometbft/libs/json"
	cmtp2p "github.com/cometbft/cometbft/p2p"
	ctypes "github.com/cometbft/cometbft/rpc/core/types"
	rpctypes "github.com/cometbft/cometbft/rpc/jsonrpc/types"
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/consensus"
)

func (r *routes) health(*rpctypes.Context) (*ctypes.ResultHealth, error) {
	if trouble := r.Engine.Status().Trouble; trouble != "" {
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
	engine, height := r.Engine.Status(), r.executed()
	never := time.Unix(0, 0)
	result := &statusResult{
		NodeInfo: r.nodeInfo(r.NodeKey, r.Info, r.Network.Addresses()),
		// Load balancers and monitors know only catching_up.
		SyncInfo:      ctypes.SyncInfo{LatestBlockTime: never, EarliestBlockTime: never, CatchingUp: engine.CatchingUp || engine.Trouble != ""},
		ValidatorInfo: ctypes.ValidatorInfo{Address: r.ValidatorKey.Address(), PubKey: r.ValidatorKey},
		PeerID:        r.Network.ID(),
		Trouble:       engine.Trouble,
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

func (r *routes) consensusState(*rpctypes.Context) (*ctypes.ResultConsensusState, error) {
	state, err := roundState(r.Engine.Status(), nil)
	return &ctypes.ResultConsensusState{RoundState: state}, err
}

func (r *routes) dumpConsensusState(*rpctypes.Context) (*ctypes.ResultDumpConsensusState, error) {
	status := r.Engine.Status()
	validators, err := r.States.LoadValidators(max(status.Height, r.Genesis.InitialHeight))
	if err != nil {
		return nil, err
	}
	result := &ctypes.ResultDumpConsensusState{Peers: make([]ctypes.PeerStateInfo, len(status.Peers))}
	for i, peer := range status.Peers {
		result.Peers[i].NodeAddress = peer.ID
		if result.Peers[i].PeerState, err = cmtjson.Marshal(peer); err != nil {
			return nil, err
		}
	}
	result.RoundState, err = roundState(status, validators)
	return result, err
}

// tendermintSteps are the nearest of Tendermint's step numbers, which monitors read.
var tendermintSteps = map[string]int{"agreeing": 3, "assembling": 4, "precommitting": 6}

// roundState is the engine's status, with the fields of CometBFT's that still have a meaning.
func roundState(status consensus.Status, validators *types.ValidatorSet) (json.RawMessage, error) {
	encoded, err := cmtjson.Marshal(status)
	if err != nil {
		return nil, err
	}
	var fields map[string]json.RawMessage
	if err := json.Unmarshal(encoded, &fields); err != nil {
		return nil, err
	}
	fields["height/round/step"] = fmt.Appendf(nil, `"%d/0/%d"`, status.Height, max(1, tendermintSteps[status.Step]))
	if validators != nil {
		if fields["validators"], err = cmtjson.Marshal(validators); err != nil {
			return nil, err
		}
	}
	return json.Marshal(fields)
}
