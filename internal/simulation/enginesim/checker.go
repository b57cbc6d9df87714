package enginesim

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"
	"time"

	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/consensus"
	"github.com/oortbft/oort/internal/link"
	"github.com/oortbft/oort/internal/message"
	"github.com/oortbft/oort/protocol"
)

// maxSkew is the most that an honest machine's clock is off.
const maxSkew = time.Second

// Stats count what happened in one run or many.
type Stats struct {
	Blocks, Txs, Evidence int
	// How honest nodes came by their blocks.
	QuickRound, EarlyRound, MainProtocol, Fetched int
	// PastRoundOne counts the blocks committed in round 2 or later.
	PastRoundOne                    int
	Crashes, DiskFailures, LostLogs int
	// Silenced counts the runs that ended in a halt because a third of the power was faulty or had lost its log.
	Silenced int
	// Recovery is the most message delays that a block took once faults had stopped.
	Recovery int
	// Accusations counts honest nodes' reports of misbehaviour, and Drops the links they closed for it.
	Accusations, Drops int
}

// Add sums two counts.
func (s *Stats) Add(other Stats) {
	s.Blocks += other.Blocks
	s.Txs += other.Txs
	s.Evidence += other.Evidence
	s.QuickRound += other.QuickRound
	s.PastRoundOne += other.PastRoundOne
	s.LostLogs += other.LostLogs
	s.Silenced += other.Silenced
	s.Recovery = max(s.Recovery, other.Recovery)
	s.EarlyRound += other.EarlyRound
	s.MainProtocol += other.MainProtocol
	s.Fetched += other.Fetched
	s.Crashes += other.Crashes
	s.DiskFailures += other.DiskFailures
	s.Accusations += other.Accusations
	s.Drops += other.Drops
}

// A checker watches the honest machines and keeps the first violation.
type checker struct {
	world     *world
	violation error
	stats     Stats
	warnings  []string
	lastDrop  error
	// lenient allows two commits at a height, for tests that go past the bound on faults.
	lenient bool
	// brief leaves out the checks of each frame, whose time and memory a measurement would count.
	brief bool
	// onCommit may be nil.
	onCommit func(m *machine, height int64)

	chain       []*types.Block
	decisions   []consensus.Decision
	txHeights   map[types.TxKey]int64
	evidence    map[string]bool
	reported    map[*machine]int64
	precommits  map[ballot][]types.Address
	provable    map[int64]ballot
	prepared    map[preparedList]bool
	said        map[conversation][]message.Hash
	accusations map[string]int
}

type ballot struct {
	height int64
	round  int32
	block  string
}

// A preparedList is one that PrepareProposal has returned at an honest machine.
type preparedList struct {
	height int64
	hash   string
}

// A conversation is what one machine tells another at a height, over however many links.
type conversation struct {
	from, to *machine
	height   int64
	round    int32
	session  message.Session
	lane     link.Lane
}

// A transcript counts how much of each conversation one link has carried.
type transcript map[conversation]int

func set[K comparable, V any](m *map[K]V, key K, value V) {
	if *m == nil {
		*m = map[K]V{}
	}
	(*m)[key] = value
}

func (c *checker) fail(format string, values ...any) {
	if c.violation == nil {
		c.violation = fmt.Errorf(format, values...)
		c.world.logf("VIOLATION: %v", c.violation)
	}
}

func (c *checker) blame(m *machine, format string, values ...any) {
	if !m.faulty {
		c.fail("%v %s", m, fmt.Sprintf(format, values...))
	}
}

// precommitted checks that the faulty, with their own signatures, can make a commit for one block at most.
func (c *checker) precommitted(m *machine, vote *cmtproto.Vote) {
	if m.faulty || c.lenient || len(vote.BlockID.Hash) == 0 {
		return
	}
	validators := must(m.states.LoadValidators(vote.Height))
	key := ballot{vote.Height, vote.Round, string(vote.BlockID.Hash)}
	set(&c.precommits, key, append(c.precommits[key], m.address))
	var power int64
	for _, validator := range validators.Validators {
		if c.isFaulty(validator.Address) || slices.ContainsFunc(c.precommits[key], func(a types.Address) bool { return bytes.Equal(a, validator.Address) }) {
			power += validator.VotingPower
		}
	}
	if 3*power <= 2*validators.TotalVotingPower() {
		return
	}
	if first, found := c.provable[vote.Height]; found && first.block != key.block {
		c.blame(m, "made a second commit possible at height %d: %X in round %d, after %X in round %d", key.height, key.block, key.round, first.block, first.round)
	}
	set(&c.provable, vote.Height, key)
}

// sent checks that after a reconnect or restart a machine says what it said before, in the same order.
func (c *checker) sent(e *end, lane link.Lane, frame []byte) {
	if c.brief {
		return
	}
	decoded, err := message.Decode(frame)
	if err != nil {
		c.blame(e.home, "sent a malformed frame: %v", err)
	}
	batch, _ := decoded.(message.Batch)
	key := conversation{e.home, e.remote, batch.Height, batch.Round, batch.Session, lane}
	for _, item := range batch.Items {
		agreement, ok := item.(message.Agreement)
		if !ok {
			continue
		}
		hash, at := sha256.Sum256(agreement), e.said[key]
		set((*map[conversation]int)(&e.said), key, at+1)
		if at == len(c.said[key]) {
			set(&c.said, key, append(c.said[key], hash))
		} else if c.said[key][at] != hash && e.home.forgotten < batch.Height {
			c.blame(e.home, "contradicted itself to %v at height %d, in message %d", e.remote, batch.Height, at)
		}
	}
}

func (c *checker) committed(m *machine, block *types.Block, decision consensus.Decision) {
	if m.faulty {
		return
	}
	set(&c.reported, m, block.Height)
	switch decision.How {
	case consensus.ByQuickRound:
		c.stats.QuickRound++
	case consensus.ByEarlyRound:
		c.stats.EarlyRound++
	case consensus.ByMainProtocol:
		c.stats.MainProtocol++
	default:
		c.stats.Fetched++
	}
	c.note(m, block, decision)
	if c.onCommit != nil {
		c.onCommit(m, block.Height)
	}
}

func (c *checker) note(m *machine, block *types.Block, decision consensus.Decision) {
	if block.Height <= int64(len(c.chain)) {
		if first := c.chain[block.Height-1]; !first.HashesTo(block.Hash()) {
			c.blame(m, "forked: it committed %v at height %d, and another %v", block.Hash(), block.Height, first.Hash())
		}
		return
	}
	c.chain, c.decisions = append(c.chain, block), append(c.decisions, decision)
	c.stats.Blocks++
	if decision.CommitRound > 1 {
		c.stats.PastRoundOne++
	}
	if err := c.checkBlock(m, block); err != nil {
		c.blame(m, "committed a bad block %d: %v", block.Height, err)
	}
}

// checkBlock judges a new block with CometBFT's own verification, which shares no code with the engine's.
func (c *checker) checkBlock(m *machine, block *types.Block) error {
	w := c.world
	validators, err := m.states.LoadValidators(block.Height)
	if err != nil {
		return err
	}
	meta := m.blocks.LoadBlockMeta(block.Height)
	if err := validators.VerifyCommit(chainID, meta.BlockID, block.Height, m.blocks.LoadSeenCommit(block.Height)); err != nil {
		return err
	}
	if block.Height > 1 {
		validators, err = m.states.LoadValidators(block.Height - 1)
		if err != nil {
			return err
		}
		if err := validators.VerifyCommit(chainID, block.LastBlockID, block.Height-1, block.LastCommit); err != nil {
			return err
		}
	}
	// Each block is at least a millisecond after the last, whatever the clocks say.
	if block.Time.After(w.now.Add(maxSkew + time.Duration(block.Height)*time.Millisecond)) {
		return fmt.Errorf("its time %v is in the future", block.Time)
	}
	params, err := m.states.LoadConsensusParams(block.Height)
	if err != nil {
		return err
	}
	if limit := params.Block.MaxBytes; limit >= 0 && int64(meta.BlockSize) > limit {
		return fmt.Errorf("it has %d bytes", meta.BlockSize)
	}
	// A faulty lead's own proposal is bound only by ProcessProposal, as in CometBFT.
	vouched := c.prepared[preparedList{block.Height, string(block.Txs.Hash())}] || c.isFaulty(block.ProposerAddress)
	if !vouched && w.config.Merge != "always" {
		return fmt.Errorf("no honest PrepareProposal returned its list: %q", block.Txs)
	}
	for _, tx := range block.Txs {
		if c.txHeights[tx.Key()] == block.Height && !vouched {
			return fmt.Errorf("it holds %q twice", tx)
		}
		set(&c.txHeights, tx.Key(), block.Height)
		c.stats.Txs++
	}
	for _, item := range block.Evidence.Evidence {
		duplicate, _ := item.(*types.DuplicateVoteEvidence)
		if c.evidence[string(item.Hash())] || duplicate == nil || !c.isFaulty(duplicate.VoteA.ValidatorAddress) {
			return fmt.Errorf("its evidence is false or repeated: %v", item)
		}
		if age := w.params.Evidence; block.Height-1-item.Height() > age.MaxAgeNumBlocks && c.chain[block.Height-2].Time.Sub(item.Time()) > age.MaxAgeDuration {
			return fmt.Errorf("its evidence has expired: %v", item)
		}
		set(&c.evidence, string(item.Hash()), true)
		c.stats.Evidence++
	}
	return nil
}

// restarted checks that a machine still has every block that it reported.
func (c *checker) restarted(m *machine) {
	if m.faulty {
		return
	}
	if m.height() < c.reported[m] {
		c.blame(m, "lost blocks: it reported height %d and has %d", c.reported[m], m.height())
	}
	for height := max(1, m.blocks.Base()); height <= m.blocks.Height(); height++ {
		// The handshake may have executed a block that was never reported.
		c.note(m, m.blocks.LoadBlock(height), consensus.Decision{})
	}
}

func (c *checker) isFaulty(validator types.Address) bool {
	for _, m := range c.world.machines {
		if m.faulty && bytes.Equal(m.address, validator) {
			return true
		}
	}
	return false
}

func (c *checker) accused(m *machine, validator types.Address, kind string) {
	if m.faulty {
		return
	}
	c.stats.Accusations++
	set(&c.accusations, kind, c.accusations[kind]+1)
	accused := c.world.machines[slices.IndexFunc(c.world.machines, func(other *machine) bool { return bytes.Equal(other.address, validator) })]
	excused := ((kind == "two_proposals" || kind == protocol.Equivocation) && accused.forgotten > m.app.committed.height) ||
		(kind == "rejected_extension" && (m.app.isMoody() || !accused.app.garbledUntil.IsZero()))
	if !c.isFaulty(validator) && !excused {
		c.blame(m, "accused honest validator %v of %s", validator, kind)
	}
}

func (c *checker) dropped(e *end, reason error) {
	switch {
	case e.home.faulty:
	case e.remote.faulty:
		c.stats.Drops++
		c.lastDrop = reason
	case !strings.Contains(reason.Error(), "has not sent block"): // a partition looks like a stall
		c.blame(e.home, "dropped honest %v: %v", e.remote, reason)
	}
}
