package consensus

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"slices"
	"time"

	sm "github.com/cometbft/cometbft/state"
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/consensus/internal/assembly"
	"github.com/oortbft/oort/consensus/internal/ballots"
	"github.com/oortbft/oort/consensus/internal/limits"
	"github.com/oortbft/oort/consensus/internal/pace"
	"github.com/oortbft/oort/internal/link"
	"github.com/oortbft/oort/internal/message"
	"github.com/oortbft/oort/internal/wal"
	"github.com/oortbft/oort/internal/wire"
	"github.com/oortbft/oort/protocol/acs"
	"github.com/oortbft/oort/protocol/quorum"
)

// notValidator is the index of a node outside the validator set.
const notValidator = -1

// A height is what any node knows of the block being decided. It is dropped once its commit is stored.
type height struct {
	number     int64
	state      sm.State // what the block builds on
	validators *quorum.Validators
	addresses  map[string]bool // of the validators, and of the next height's
	self       int
	digest     message.Hash // names the protocol instance
	limits     limits.Height
	halted     bool
	last       *lastBlock // nil at the first height

	box       *ballots.Box
	precommit ownPrecommit
	pace      *pace.Height

	entered   time.Time
	announced bool      // whether Hooks.Entered has run
	started   time.Time // when the first proposal was made or seen

	// diverged stops the node at this height, since the chain's next block does not fit its state.
	diverged bool
	// outvoted says that an honest validator builds this height on another state.
	outvoted bool
	trouble  string
}

// A lastBlock is what a height keeps of the one before.
type lastBlock struct {
	*ballots.Commit
	precommit   ownPrecommit
	committedAt time.Time // zero after a restart
	// changedAppHash says that another block is needed to prove this one's results.
	changedAppHash bool
	// These are nil after a restart.
	pace        *pace.Height
	nextRanking pace.Ranking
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

func (h *height) start(now time.Time) {
	if h.started.IsZero() {
		h.started = now
	}
}

func indexOf(validators *types.ValidatorSet, address types.Address) int {
	if address == nil {
		return notValidator
	}
	index, _ := validators.GetByAddressMut(address)
	return int(index)
}

func addressesOf(set *types.ValidatorSet) []string {
	addresses := make([]string, set.Size())
	for i, validator := range set.Validators {
		addresses[i] = string(validator.Address)
	}
	return addresses
}

func newBox(e *env, state sm.State, number int64, set *types.ValidatorSet) (*ballots.Box, error) {
	powers := make([]int64, set.Size())
	for i, validator := range set.Validators {
		powers[i] = validator.VotingPower
	}
	validators, err := quorum.NewValidators(powers)
	return ballots.NewBox(ballots.Config{
		ChainID: state.ChainID, Height: number, Set: set, Validators: validators,
		Extensions: state.ConsensusParams.ABCI.VoteExtensionsEnabled(number), Verifier: e.Verifier,
		DoubleSigned: func(first, second *types.Vote) {
			e.Evidence.ReportConflictingVotes(first, second)
			e.accuse(number, first.ValidatorAddress, faultDoubleSign, nil)
		},
	}), err
}

// loadLastBlock reads the commit of the block that the state at start follows, if there is one.
func loadLastBlock(e *env) (*lastBlock, error) {
	state, number := e.State, e.State.LastBlockHeight
	if number == 0 {
		return nil, nil
	}
	box, err := newBox(e, state, number, state.LastValidators)
	if err != nil {
		return nil, err
	}
	commit, err := box.Load(e.BlockStore, state.LastBlockTime)
	if err != nil {
		return nil, err
	}
	meta := e.BlockStore.LoadBlockMeta(number)
	last := &lastBlock{Commit: commit, changedAppHash: meta == nil || !bytes.Equal(meta.Header.AppHash, state.AppHash)}
	if own := box.Precommit(commit.Extended.Round, indexOf(state.LastValidators, e.address)); own != nil {
		last.precommit = newOwnPrecommit(own)
	}
	return last, nil
}

// instanceDigest covers all that assembly depends on, so that validators whose applications have
// diverged never vote together.
func instanceDigest(state sm.State, config Config) (message.Hash, error) {
	protoParams := state.ConsensusParams.ToProto()
	params, err := protoParams.Marshal() // the header's hash of them covers only two
	var w wire.Writer
	w.Int(link.WireVersion)
	w.Int(config.EarlyRounds)
	w.Int64(nextHeight(state))
	w.Uint(state.Version.Consensus.App)
	for _, part := range [][]byte{
		[]byte(config.Sharing), []byte(config.Merge), []byte(state.ChainID), state.LastBlockID.Hash, state.AppHash, state.LastResultsHash,
		state.Validators.Hash(), state.NextValidators.Hash(), params,
	} {
		w.Bytes(part)
	}
	return sha256.Sum256(w), err
}

func newHeight(e *env, budget *pace.Budget, state sm.State, last *lastBlock) (h *height, err error) {
	h = &height{
		number: nextHeight(state), state: state, self: indexOf(state.Validators, e.address), limits: limits.After(state),
		last: last, entered: e.now(),
	}
	h.halted = e.config.HaltHeight > 0 && h.number > e.config.HaltHeight
	if h.box, err = newBox(e, state, h.number, state.Validators); err != nil {
		return nil, err
	}
	h.validators, h.addresses = h.box.Validators, map[string]bool{}
	addresses, next := addressesOf(state.Validators), addressesOf(state.NextValidators)
	for _, address := range slices.Concat(addresses, next) {
		h.addresses[address] = true
	}
	if h.digest, err = instanceDigest(state, e.config); err != nil {
		return nil, err
	}
	if last == nil {
		last = &lastBlock{}
	}
	h.pace = budget.Enter(pace.Seating{
		Validators: h.validators, Self: h.self, Addresses: addresses, Next: next,
		Leads: assembly.Leads(h.validators, h.number, 0),
	}, last.nextRanking, last.pace, h.entered)
	return h, acs.CheckSharing(acs.Sharing(e.config.Sharing), h.validators)
}

// enter moves to the height after state.
func (c *Core) enter(state sm.State, last *lastBlock) {
	doing := fmt.Sprintf("entering height %d", nextHeight(state))
	h, err := newHeight(&c.env, c.budget, state, last)
	if c.stop(doing, err) {
		return
	}
	c.height, c.voter = h, nil
	clear(c.accused)
	c.clients.accounts.SetValidators(h.addresses)
	c.reporter.attendance.Enter(h.number, h.entered)
	if h.halted {
		c.Logger.Info("reached the halt height; this node signs nothing more, and goes on serving", "height", c.config.HaltHeight)
	} else if h.self != notValidator && c.stop(doing, c.join()) {
		return
	}
	for _, p := range c.peers.all {
		c.place(p)
	}
	for _, p := range c.peers.all {
		c.catchUpWith(p)
	}
	c.takeArrivals()
	for _, p := range c.peers.all {
		c.tellVoter(p)
	}
	c.wakeAt(h.entered)
}

// join makes this validator a voter at its height, unless it cannot know what it has signed there.
func (c *Core) join() (err error) {
	h := c.height
	// The log is the chain's and the key's alone, so that no change of settings loses a lock.
	hash := sha256.Sum256(append([]byte(h.state.ChainID), c.address...))
	tag := wal.Tag(hash[:len(wal.Tag{})])
	resumes := c.journal.Has(h.number, tag)
	inherits := !resumes && (c.records.inherited || c.journal.IsOutdated(h.number))
	doubt := c.journal.Doubt(h.number)
	if doubt == "" && !resumes && !inherits && c.SignedHeight >= h.number {
		doubt = fmt.Sprintf("lacks what the signer has signed at height %d", c.SignedHeight)
	}
	if doubt != "" && c.config.ResignHeight != h.number {
		c.reportAmnesia(doubt)
		return nil
	}
	entries, err := c.journal.Begin(h.number, tag)
	if err != nil {
		return err
	}
	if inherits {
		c.journal.Inherit()
		if err := c.journal.Sync(); err != nil {
			return err
		}
	}
	if c.voter, err = newVoter(c, entries); err != nil {
		return fmt.Errorf("replaying the consensus log %s: %w", c.journal.Name(), err)
	}
	if resumes {
		c.Logger.Info("resumed a height from the log", "height", h.number, "round", c.voter.round.number)
	}
	return nil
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
