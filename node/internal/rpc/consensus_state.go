package rpc

import (
	"encoding/json"
	"fmt"

	cmtjson "github.com/cometbft/cometbft/libs/json"
	ctypes "github.com/cometbft/cometbft/rpc/core/types"
	rpctypes "github.com/cometbft/cometbft/rpc/jsonrpc/types"
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/consensus"
)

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
