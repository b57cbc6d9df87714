package rpc

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"time"

	cstypes "github.com/cometbft/cometbft/consensus/types"
	"github.com/cometbft/cometbft/libs/bits"
	cmtbytes "github.com/cometbft/cometbft/libs/bytes"
	cmtjson "github.com/cometbft/cometbft/libs/json"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	ctypes "github.com/cometbft/cometbft/rpc/core/types"
	rpctypes "github.com/cometbft/cometbft/rpc/jsonrpc/types"
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/consensus"
)

// tendermintSteps are the nearest of Tendermint's steps, which monitors read.
var tendermintSteps = map[string]cstypes.RoundStepType{
	"agreeing": cstypes.RoundStepPropose, "assembling": cstypes.RoundStepPropose,
	"prevoting": cstypes.RoundStepPrevote, "precommitting": cstypes.RoundStepPrecommit,
}

// cometState has the fields of CometBFT's short round state, which stand beside the engine's own.
type cometState struct {
	HeightRoundStep   string              `json:"height/round/step"`
	StartTime         time.Time           `json:"start_time"`
	ProposalBlockHash cmtbytes.HexBytes   `json:"proposal_block_hash"`
	ValidBlockHash    cmtbytes.HexBytes   `json:"valid_block_hash"`
	HeightVoteSet     []roundVotes        `json:"height_vote_set"`
	Proposer          types.ValidatorInfo `json:"proposer"`
	// These two are Oort's own. No vote is signed until a quorum is online, so the votes cannot show who is back.
	OnlineBitArray string `json:"online_bit_array"`
	OnlinePower    int64  `json:"online_power"`
}

type roundVotes struct {
	Round              int32    `json:"round"`
	Prevotes           []string `json:"prevotes"`
	PrevotesBitArray   string   `json:"prevotes_bit_array"`
	Precommits         []string `json:"precommits"`
	PrecommitsBitArray string   `json:"precommits_bit_array"`
}

func (r *routes) consensusState(*rpctypes.Context) (*ctypes.ResultConsensusState, error) {
	state, err := r.roundState(r.Monitor.Status(), false)
	return &ctypes.ResultConsensusState{RoundState: state}, err
}

func (r *routes) roundState(status consensus.Status, dump bool) (json.RawMessage, error) {
	validators, err := r.States.LoadValidators(max(status.Height, r.Genesis.InitialHeight))
	if err != nil {
		return nil, err
	}
	index, _ := validators.GetByAddress(status.Lead)
	online := r.Monitor.Online(validators)
	comet := cometState{
		OnlineBitArray: showPower(online.Members, online.Power, online.TotalPower), OnlinePower: online.Power,
		HeightRoundStep: fmt.Sprintf("%d/%d/%d", status.Height, status.Round,
			max(cstypes.RoundStepNewHeight, tendermintSteps[status.Step])),
		StartTime: status.Since, ProposalBlockHash: status.BlockHash, ValidBlockHash: status.LockedHash,
		HeightVoteSet: votesByRound(status, validators), Proposer: types.ValidatorInfo{
			Address: status.Lead, Index: index,
		},
	}
	fields := map[string]json.RawMessage{}
	if err = addFields(fields, status); err == nil {
		err = addFields(fields, comet)
	}
	if err == nil && dump {
		err = addFields(fields, r.dump(status, validators, comet.HeightVoteSet))
	}
	if err != nil {
		return nil, err
	}
	return json.Marshal(fields)
}

func addFields[T consensus.Status | consensus.PeerStatus | cometState | cometDump | cometPeer](
	fields map[string]json.RawMessage, from T,
) error {
	encoded, err := cmtjson.Marshal(from)
	if err != nil {
		return err
	}
	return json.Unmarshal(encoded, &fields)
}

// maxListedRounds bounds the empty rounds that are listed, for tools that index the list by round.
const maxListedRounds = 64

func votesByRound(status consensus.Status, validators *types.ValidatorSet) (list []roundVotes) {
	votes := map[int32][]*types.Vote{status.Round: nil}
	for round := range min(status.Round, maxListedRounds) {
		votes[round] = nil
	}
	for _, vote := range status.Votes {
		votes[vote.Round] = append(votes[vote.Round], vote)
	}
	for _, round := range slices.Sorted(maps.Keys(votes)) {
		shown := roundVotes{Round: round}
		shown.Prevotes, shown.PrevotesBitArray = showVotes(votes[round], cmtproto.PrevoteType, validators)
		shown.Precommits, shown.PrecommitsBitArray = showVotes(votes[round], cmtproto.PrecommitType, validators)
		list = append(list, shown)
	}
	return list
}

// showVotes writes one kind of vote as CometBFT's VoteSet does.
func showVotes(votes []*types.Vote, kind cmtproto.SignedMsgType, validators *types.ValidatorSet) ([]string, string) {
	var absent *types.Vote
	lines, voters := slices.Repeat([]string{absent.String()}, validators.Size()), bits.NewBitArray(validators.Size())
	var power int64
	for _, vote := range votes {
		if i := int(vote.ValidatorIndex); vote.Type == kind && i < len(lines) {
			lines[i], power = vote.String(), power+validators.Validators[i].VotingPower
			voters.SetIndex(i, true)
		}
	}
	return lines, showPower(voters, power, validators.TotalVotingPower())
}

func showPower(members *bits.BitArray, power, total int64) string {
	return fmt.Sprintf("%s %d/%d = %.2f", members, power, total, float64(power)/float64(total))
}
