package consensus

import (
	"crypto/sha256"
	"fmt"
	"time"

	sm "github.com/cometbft/cometbft/state"
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/internal/link"
	"github.com/oortbft/oort/internal/message"
	"github.com/oortbft/oort/internal/wire"
	"github.com/oortbft/oort/protocol/acs"
	"github.com/oortbft/oort/protocol/quorum"
)

// notValidator is the index of a node outside the validator set.
const notValidator = -1

// A height is all that is known of the block being decided. It is dropped once its commit is stored.
type height struct {
	number     int64
	state      sm.State // what the block builds on
	validators *quorum.Validators
	self       int
	digest     message.Hash // names the protocol instance
	limits     blockLimits

	entered   time.Time
	announced bool      // whether Hooks.Entered has run
	started   time.Time // when the first proposal was made or seen

	// agreement is nil on a node that only follows: it is no validator, or has lost its log.
	agreement *agreement
	proposals *proposals
	outbox    outbox
	assembly  assembly

	block       *sealedBlock // what this node assembled
	ballots     *ballots
	nextSigning time.Time
	last        *lastCommit // nil at the first height

	// diverged stops the node at this height, since the chain's next block does not fit its state.
	diverged bool
	// outvoted says that an honest validator builds this height on another state.
	outvoted bool
	trouble  string
	accused  map[accusation]bool
}

func nextHeight(state sm.State) int64 {
	if state.LastBlockHeight == 0 {
		return state.InitialHeight
	}
	return state.LastBlockHeight + 1
}

func (h *height) session() message.Session {
	return message.Session(h.digest[:len(message.Session{})])
}

func (h *height) addressOf(index int) types.Address {
	return h.state.Validators.Validators[index].Address
}

func indexOf(validators *types.ValidatorSet, address types.Address) int {
	if address == nil {
		return notValidator
	}
	index, _ := validators.GetByAddressMut(address)
	return int(index)
}

func powersOf(set *types.ValidatorSet) (*quorum.Validators, error) {
	powers := make([]int64, set.Size())
	for i, validator := range set.Validators {
		powers[i] = validator.VotingPower
	}
	return quorum.NewValidators(powers)
}

// instanceDigest covers all that assembly depends on, so that validators whose applications have
// diverged never agree and never sign.
func instanceDigest(state sm.State, config Config) (message.Hash, error) {
	protoParams := state.ConsensusParams.ToProto()
	params, err := protoParams.Marshal() // the header's hash of them covers only two
	var w wire.Writer
	w.Int(link.WireVersion)
	w.Int(config.EarlyRounds)
	w.Int64(nextHeight(state))
	w.Uint(state.Version.Consensus.App)
	for _, part := range [][]byte{
		[]byte(config.Sharing), []byte(state.ChainID), state.LastBlockID.Hash, state.AppHash, state.LastResultsHash,
		state.Validators.Hash(), state.NextValidators.Hash(), state.Validators.GetProposer().Address, params,
	} {
		w.Bytes(part)
	}
	return sha256.Sum256(w), err
}

// enter moves to the height after state.
func (c *Core) enter(state sm.State, last *lastCommit) {
	h := &height{
		number:  nextHeight(state),
		state:   state,
		self:    indexOf(state.Validators, c.address),
		limits:  limitsOf(state),
		entered: c.now(),
		last:    last,
	}
	doing := fmt.Sprintf("entering height %d", h.number)
	var err error
	if h.validators, err = powersOf(state.Validators); c.stop(doing, err) {
		return
	}
	if h.digest, err = instanceDigest(state, c.config); c.stop(doing, err) {
		return
	}
	if c.stop(doing, acs.CheckSharing(acs.Sharing(c.config.Sharing), h.validators)) {
		return
	}
	h.ballots = newBallots(state.ChainID, h.number, state.Validators, h.validators, state.ConsensusParams.ABCI)
	h.proposals = newProposals(h.validators.Len(), h.limits.manifest)
	c.height = h
	if h.self != notValidator && c.stop(doing, c.joinAgreement()) {
		return
	}
	for _, p := range c.peers {
		c.place(p)
	}
	for _, p := range c.peers {
		c.takeEarlyFrames(p)
	}
	c.wakeAt(h.entered)
}

// announceEntry runs the hook from Advance, so that it never runs inside a constructor.
func (c *Core) announceEntry() {
	if h := c.height; !h.announced {
		h.announced = true
		if c.Hooks.Entered != nil {
			c.Hooks.Entered(h.state)
		}
	}
}

func (c *Core) noteStart() {
	if c.height.started.IsZero() {
		c.height.started = c.now()
	}
}
