package consensus

import (
	"sync"

	sm "github.com/cometbft/cometbft/state"
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/internal/link"
	"github.com/oortbft/oort/internal/message"
)

const (
	// votesFrameBytes is the longest frame on the Votes lane. What is longer goes on Bulk.
	votesFrameBytes = 64 << 10
	// earlyBytes is what a validator may send for the height after the one that its peer announced.
	earlyBytes = 1 << 20
	// strangerFrameBytes is the longest Bulk frame from a peer that is no validator and has been
	// asked for nothing. It fits a precommit with the longest extension, and earlyBytes.
	strangerFrameBytes = types.MaxVoteExtensionSize + votesFrameBytes
	// answerBytes ends an answer of bodies or blocks, unless it holds only one.
	answerBytes = 2 << 20
	// maxUnsyncedBytes keeps the log from holding a second copy of a large proposal in memory.
	maxUnsyncedBytes = 4 << 20
)

// blockLimits are the bounds that follow from a height's consensus parameters.
type blockLimits struct {
	// data is the room in a block for transactions and evidence together.
	data     int64
	gas      int64 // negative for no limit
	manifest message.ManifestLimits
	// frame is the longest Bulk frame that an honest peer sends.
	frame int
}

func limitsOf(state sm.State) blockLimits {
	params := state.ConsensusParams
	blockBytes := params.Block.MaxBytes
	if blockBytes < 0 {
		blockBytes = types.MaxBlockSizeBytes
	}
	signers := max(state.Validators.Size(), state.LastValidators.Size())
	commitBytes := types.MaxCommitBytes(signers)
	limits := blockLimits{
		data: max(0, blockBytes-types.MaxOverheadForBlock-types.MaxHeaderBytes-commitBytes),
		gas:  params.Block.MaxGas,
	}
	limits.manifest = message.ManifestLimits{
		LastCommit: int(commitBytes),
		Evidence:   int(min(params.Evidence.MaxBytes, limits.data)),
		Txs:        int(limits.data),
	}
	if params.ABCI.VoteExtensionsEnableHeight > 0 {
		commitBytes += int64(signers * (types.MaxVoteExtensionSize + types.MaxSignatureSize))
	}
	limits.frame = max(int(blockBytes+commitBytes), limits.manifest.MaxBytes()) + answerBytes + strangerFrameBytes
	return limits
}

// frameLimits holds the Bulk limit of each peer that has more than a stranger's.
type frameLimits struct {
	mutex sync.RWMutex
	bulk  map[link.Peer]int
}

// raise never lowers a limit: a frame sent under the old one may be on its way.
func (l *frameLimits) raise(peer link.Peer, limit int) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	if l.bulk == nil {
		l.bulk = map[link.Peer]int{}
	}
	l.bulk[peer] = max(l.bulk[peer], limit)
}

func (l *frameLimits) reset(peer link.Peer) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	delete(l.bulk, peer)
}

// FrameLimit is the longest frame that a peer may send on a lane.
func (c *Core) FrameLimit(peer link.Peer, lane link.Lane) int {
	if lane == link.Votes {
		return votesFrameBytes
	}
	c.limits.mutex.RLock()
	defer c.limits.mutex.RUnlock()
	return max(c.limits.bulk[peer], strangerFrameBytes)
}

func send(peer link.Peer, frame []byte) {
	if len(frame) <= votesFrameBytes {
		peer.Send(link.Votes, frame)
	} else {
		peer.Send(link.Bulk, frame)
	}
}
