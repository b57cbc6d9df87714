// Package limits derives every size limit of the engine from the chain's parameters, and keeps what
// each link is allowed.
package limits

import (
	"math/bits"

	sm "github.com/cometbft/cometbft/state"
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/internal/message"
)

const (
	// VotesFrame is the longest frame on the Votes lane. What is longer goes on Bulk.
	VotesFrame = 64 << 10
	// Early is what a validator may send for the height after the one that its peer announced.
	Early = 1 << 20
	// StrangerFrame is the longest Bulk frame from a peer that has earned no more. It fits a precommit
	// with the longest extension, and Early.
	StrangerFrame = types.MaxVoteExtensionSize + VotesFrame
	// Answer ends an answer of bodies or blocks, unless it holds only one.
	Answer = 2 << 20
)

// Height holds the bounds that follow from one height's consensus parameters.
type Height struct {
	// Data is the room in a block for transactions and evidence together.
	Data     int64
	Gas      int64 // negative for no limit
	Manifest message.ManifestLimits
	// Frame is the longest Bulk frame that an honest peer sends.
	Frame int
}

// After gives the bounds of the height after a state.
func After(state sm.State) Height {
	params := state.ConsensusParams
	blockBytes := params.Block.MaxBytes
	if blockBytes < 0 {
		blockBytes = types.MaxBlockSizeBytes
	}
	signers := max(state.Validators.Size(), state.LastValidators.Size())
	commitBytes := types.MaxCommitBytes(signers)
	h := Height{
		Data: max(0, blockBytes-types.MaxOverheadForBlock-types.MaxHeaderBytes-commitBytes),
		Gas:  params.Block.MaxGas,
	}
	h.Manifest = message.ManifestLimits{
		LastCommit: int(commitBytes),
		Evidence:   int(min(params.Evidence.MaxBytes, h.Data)),
		Txs:        int(h.Data),
		Entries:    int(min(h.Data, message.MaxProposalTxs)),
	}
	if params.ABCI.VoteExtensionsEnableHeight > 0 {
		commitBytes += int64(signers * (types.MaxVoteExtensionSize + types.MaxSignatureSize))
	}
	h.Frame = max(int(blockBytes+commitBytes), h.Manifest.MaxBytes()) + Answer + StrangerFrame
	return h
}

// Share bounds the manifest of a validator that has so much of the total power, and does not lead.
func (h Height) Share(power, total int64) message.ManifestLimits {
	return message.ManifestLimits{
		LastCommit: h.Manifest.LastCommit,
		Txs:        int(PartOf(h.Data, power, total)),
		Entries:    int(PartOf(int64(h.Manifest.Entries), power, total)),
	}
}

// PartOf is whole × power / total, for a power that is no more than the total.
func PartOf(whole, power, total int64) int64 {
	high, low := bits.Mul64(uint64(whole), uint64(power))
	part, _ := bits.Div64(high, low, uint64(total))
	return int64(part)
}

// Room is what an answer may hold if its frame is to stay within a limit.
func Room(frame int) int { return frame - VotesFrame }
