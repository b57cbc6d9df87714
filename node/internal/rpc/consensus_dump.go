package rpc

import (
	"bytes"
	"encoding/json"
	"errors"
	"time"

	cstypes "github.com/cometbft/cometbft/consensus/types"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	ctypes "github.com/cometbft/cometbft/rpc/core/types"
	rpctypes "github.com/cometbft/cometbft/rpc/jsonrpc/types"
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/consensus"
)

// cometDump has the fields that CometBFT's dump adds to the short round state.
type cometDump struct {
	Validators     *types.ValidatorSet `json:"validators"`
	Votes          []roundVotes        `json:"votes"`
	LockedRound    int32               `json:"locked_round"`
	ValidRound     int32               `json:"valid_round"`
	CommitRound    int32               `json:"commit_round"`
	CommitTime     time.Time           `json:"commit_time"`
	LastCommit     *types.VoteSetJSON  `json:"last_commit"`
	LastValidators *types.ValidatorSet `json:"last_validators"`

	// These are always empty: no block is sent as one proposal in parts, and no step times out.
	Proposal           *types.Proposal `json:"proposal"`
	ProposalBlock      *types.Block    `json:"proposal_block"`
	ProposalBlockParts *types.PartSet  `json:"proposal_block_parts"`
	LockedBlock        *types.Block    `json:"locked_block"`
	LockedBlockParts   *types.PartSet  `json:"locked_block_parts"`
	ValidBlock         *types.Block    `json:"valid_block"`
	ValidBlockParts    *types.PartSet  `json:"valid_block_parts"`
	TimedOut           bool            `json:"triggered_timeout_precommit"`
}

// cometPeer is CometBFT's shape for a peer, of which only the height and the round are known.
type cometPeer struct {
	RoundState cstypes.PeerRoundState `json:"round_state"`
	Stats      struct {
		Votes      int `json:"votes"`
		BlockParts int `json:"block_parts"`
	} `json:"stats"`
}

func (r *routes) dumpConsensusState(*rpctypes.Context) (result *ctypes.ResultDumpConsensusState, err error) {
	status := r.Monitor.Status()
	result = &ctypes.ResultDumpConsensusState{Peers: make([]ctypes.PeerStateInfo, len(status.Peers))}
	for i, peer := range status.Peers {
		result.Peers[i].NodeAddress = peer.ID
		if result.Peers[i].PeerState, err = peerState(peer); err != nil {
			return nil, err
		}
	}
	result.RoundState, err = r.roundState(status, true)
	return result, err
}

func peerState(peer consensus.PeerStatus) (json.RawMessage, error) {
	comet, fields := cometPeer{RoundState: cstypes.PeerRoundState{
		Height: peer.Height, Round: peer.Round, Step: cstypes.RoundStepNewHeight,
		ProposalPOLRound: -1, LastCommitRound: -1, CatchupCommitRound: -1,
	}}, map[string]json.RawMessage{}
	if err := errors.Join(addFields(fields, peer), addFields(fields, comet)); err != nil {
		return nil, err
	}
	return json.Marshal(fields)
}

func (r *routes) dump(status consensus.Status, validators *types.ValidatorSet, votes []roundVotes) cometDump {
	locked := lockedRound(status)
	dump := cometDump{
		Validators: validators.Copy(), Votes: votes, LockedRound: locked, ValidRound: locked, CommitRound: -1,
		CommitTime: status.Since, LastValidators: types.NewValidatorSet(nil),
	}
	_, dump.Validators.Proposer = validators.GetByAddress(status.Lead)
	// At the first height there is neither.
	last, err := r.States.LoadValidators(status.Height - 1)
	commit := r.Blocks.LoadSeenCommit(status.Height - 1)
	if err != nil || commit == nil {
		return dump
	}
	var precommits []*types.Vote
	for i, signature := range commit.Signatures {
		if signature.BlockIDFlag != types.BlockIDFlagAbsent {
			precommits = append(precommits, commit.GetVote(int32(i)))
		}
	}
	dump.LastValidators, dump.LastCommit = last, &types.VoteSetJSON{PeerMaj23s: map[types.P2PID]types.BlockID{}}
	dump.LastCommit.Votes, dump.LastCommit.VotesBitArray = showVotes(precommits, cmtproto.PrecommitType, last)
	return dump
}

// lockedRound is the last with a precommit for the locked block, or -1 without a lock.
func lockedRound(status consensus.Status) (round int32) {
	if len(status.LockedHash) == 0 {
		return -1
	}
	for _, vote := range status.Votes {
		if vote.Type == cmtproto.PrecommitType && bytes.Equal(vote.BlockID.Hash, status.LockedHash) {
			round = max(round, vote.Round)
		}
	}
	return round
}
