package consensus

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"time"

	sm "github.com/cometbft/cometbft/state"
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/consensus/internal/assembly"
	"github.com/oortbft/oort/consensus/internal/chain"
	"github.com/oortbft/oort/consensus/internal/journal"
	"github.com/oortbft/oort/consensus/internal/signing"
	"github.com/oortbft/oort/consensus/internal/voter"
	"github.com/oortbft/oort/internal/link"
	"github.com/oortbft/oort/internal/panics"
	"github.com/oortbft/oort/internal/wal"
)

// A Core is the engine without its goroutine. Give it events with PeerUp, Receive and PeerDown,
// then call Advance. Given the same events, clock and randomness, it does the same.
//
// Only FrameLimit and Status may be called concurrently with the rest.
type Core struct {
	*rooms
	inbox   inbox
	fetcher fetcher
	monitor monitor

	announced int64 // the last height for which Hooks.Entered has run
	err       error // why the core has stopped
}

// NewCore prepares a core at the height after parts.State and replays its log. The seeds of its
// coins come from random, which nobody else may be able to predict.
func NewCore(config Config, parts Parts, now func() time.Time, random io.Reader) (*Core, error) {
	r, err := newRooms(config, parts, now, random)
	if err != nil {
		return nil, err
	}
	c := &Core{rooms: r}
	c.fetcher = fetcher{rooms: r}
	c.inbox = inbox{rooms: r, fetcher: &c.fetcher}
	c.monitor.rooms, c.monitor.fetcher = r, &c.fetcher
	if err := c.resume(); err != nil {
		c.Close()
		return nil, err
	}
	c.monitor.publish()
	return c, nil
}

func (c *Core) resume() error {
	last, err := c.setup.LoadLast(c.State, c.BlockStore)
	if err != nil {
		return err
	}
	if last != nil {
		self := chain.IndexOf(c.State.LastValidators, c.setup.Address)
		if own := last.Box.Precommit(last.Extended.Round, self); own != nil {
			c.precommits.Add(own)
		}
	}
	if err := c.enter(c.State, last); err != nil || c.isHalted() {
		return err
	}
	// The log has by now taken note of an inherited height.
	if err := c.records.Claim(c.BlockStore); err != nil {
		return fmt.Errorf("writing the consensus records: %w", err)
	}
	return nil
}

// Close releases the log.
func (c *Core) Close() { c.journal.Close() }

// PeerUp starts a link afresh: all that this node has said in its round is said again.
func (c *Core) PeerUp(newLink link.Peer) {
	p := c.peers.Add(newLink, c.clock.Now())
	if c.voter != nil && p.IsValidator() {
		c.voter.Greet(p.Index)
	}
	c.peers.Measure(&c.pace.Waits) // the quorum may have needed a peer that answers slowly on purpose
}

// PeerDown forgets a link.
func (c *Core) PeerDown(oldLink link.Peer) {
	c.inbox.takeAll()
	c.peers.Remove(oldLink)
}

// FrameLimit is the longest frame that a peer may send on a lane.
func (c *Core) FrameLimit(peer link.Peer, lane link.Lane) int {
	return c.peers.Accounts.Of(peer).Allowance.Frame(lane)
}

// Receive takes one frame from a link.
func (c *Core) Receive(from link.Peer, _ link.Lane, frame []byte) {
	if p := c.peers.Find(from); p != nil && c.err == nil {
		p.HeardAt = c.clock.Now()
		c.inbox.add(p, frame)
	}
}

// Status returns the latest snapshot of the height in progress.
func (c *Core) Status() Status { return *c.monitor.status.Load() }

// Advance does all that the events so far allow, up to committing one block. It returns when to call
// it again if nothing else happens, or the zero time. After an error the core does nothing more.
func (c *Core) Advance() (wake time.Time, err error) {
	if c.err == nil {
		c.err = c.advance()
	}
	return c.clock.TakeWake(), c.err
}

func (c *Core) advance() error {
	c.clock.TakeWake() // each step asks again for what it still waits for
	c.inbox.takeAll()
	c.announceEntry()
	c.inbox.serveBodies()
	if err := c.takePart(); err != nil {
		return err
	}
	if err := c.commitAny(); err != nil {
		return err
	}
	c.fetcher.ask()
	if err := c.send(); err != nil {
		return err
	}
	c.monitor.check()
	return nil
}

// announceEntry runs the hook before anything is signed at a height, and never inside a constructor.
func (c *Core) announceEntry() {
	if c.announced != c.height.Number && c.Hooks.Entered != nil {
		c.announced = c.height.Number
		c.Hooks.Entered(c.height.State)
	}
}

// takePart sends what each of the validator's acts has to say before the next, which may be slow. A node
// that has been handed the block has nothing to add.
func (c *Core) takePart() error {
	for c.voter != nil && !c.fetcher.diverged && !c.fetcher.Has(c.height.Number) {
		acted, err := c.voter.Act()
		if !acted {
			return err
		}
		if err := c.send(); err != nil {
			return err
		}
		c.inbox.followRound()
	}
	return nil
}

// commitAny commits the block that this validator has seen decided, or else one that a peer has sent.
func (c *Core) commitAny() error {
	if c.voter != nil {
		if block, round, ok := c.voter.Decided(); ok {
			return c.commit(block, c.height.Box.Empty(round, block.ID))
		}
	}
	if block, commit := c.fetcher.next(); block != nil {
		return c.commit(block, commit)
	}
	return nil
}

// commit stores a block with its commit, executes it and enters the next height. The commit is a
// verified one, or an empty one that the precommits at hand complete.
func (c *Core) commit(block *assembly.Block, commit *types.ExtendedCommit) error {
	h := c.height
	last := &chain.Last{Commit: h.Box.Complete(commit, block.Time), CommittedAt: c.clock.Now()}
	decision := c.conclude(block, commit.Round)

	// Before the block is stored, since after a crash the handshake would go straight to FinalizeBlock.
	if err := c.app.Settle(h, block.Block); err != nil {
		return fmt.Errorf("processing block %d: %w", h.Number, err)
	}
	if err := panics.Catch(func() error { return c.store(block, last, decision) }); err != nil {
		return fmt.Errorf("storing block %d: %w", h.Number, journal.WithDiskAdvice(err))
	}
	if err := c.signLate(block, last); err != nil {
		return fmt.Errorf("signing at height %d: %w", h.Number, err)
	}

	// Execution may be slow, so peers are first given what they need to have the block too.
	c.inbox.serveBodies()
	c.archive.keep(h, c.voter.Store())
	if err := c.send(); err != nil {
		return err
	}
	state, err := c.app.Execute(h, block)
	if err != nil {
		return fmt.Errorf("executing block %d: %w", h.Number, err)
	}
	c.pace.Waits.MeasureApplication(c.app.HeightTime())
	last.Punctual, last.ChangedAppHash = last.Signers, !bytes.Equal(block.AppHash, state.AppHash)

	c.fetcher.pass()
	c.monitor.committed(block.Block, decision)
	if c.Hooks.Committed != nil {
		c.Hooks.Committed(block.Block, decision)
	}
	if err := c.enter(state, last); err != nil {
		return err
	}
	c.announceEntry()
	return nil
}

// conclude has the voter learn from a decided block, and says how that was decided.
func (c *Core) conclude(block *assembly.Block, round int32) Decision {
	h := c.height
	if h.Last != nil {
		c.pace.Signers.Note(chain.AddressesOf(h.State.LastValidators), h.Last.Punctual)
	}
	decision := Decision{Height: h.Number, How: ByFetch, CommitRound: round}
	if started := c.started(); !started.IsZero() {
		decision.Duration = max(0, c.clock.Now().Sub(started))
	}
	if c.voter != nil {
		decision.describe(h, block.ProposerAddress, c.voter.Conclude(block, round))
	}
	return decision
}

func (c *Core) store(block *assembly.Block, last *chain.Last, decision Decision) error {
	if err := c.records.Remember(block.Height, decision.encode(), block.Evidence.Evidence); err != nil {
		return err
	}
	if last.Box.Extensions {
		c.BlockStore.SaveBlockWithExtendedCommit(block.Block, block.Parts, last.Extended)
	} else {
		c.BlockStore.SaveBlock(block.Block, block.Parts, last.Extended.ToCommit())
	}
	return nil
}

// signLate precommits a stored block in the round of its commit, while the others still collect precommits,
// so that a slow validator is not taken for absent. It needs no lock: this node enters no later round.
func (c *Core) signLate(block *assembly.Block, last *chain.Last) error {
	h, round := c.height, last.Extended.Round
	switch {
	case h.Self == chain.NotValidator || h.Box.Precommit(round, h.Self) != nil:
		return nil
	case c.peers.WitnessIsBeyond(h.Number+1) || (c.voter != nil && int32(c.voter.Round()) > round):
		return nil
	}
	vote, err := c.voterParts.Precommit(h, block, round)
	if errors.Is(err, signing.ErrRefused) {
		return nil // it has signed something else
	}
	if err != nil {
		return err
	}
	h.Box.Keep(vote)
	last.Add(vote)
	c.report.Vote(vote)
	return nil
}

// enter moves to the height after a state.
func (c *Core) enter(state sm.State, last *chain.Last) error {
	h, err := c.setup.Enter(state, last, c.clock.Now())
	if err == nil {
		c.height = h
		c.report.Enter(h.Number)
		c.voter, err = c.join()
	}
	if err != nil {
		return fmt.Errorf("entering height %d: %w", chain.NextHeight(state), err)
	}
	frameBytes := h.Limits.Frame
	if c.voter != nil {
		frameBytes = max(frameBytes, c.voter.FrameBytes())
	}
	c.peers.Enter(h, frameBytes)
	c.peers.Measure(&c.pace.Waits)
	c.inbox.enter()
	c.clock.WakeAt(h.Entered)
	return nil
}

// join makes this validator a voter at its height, unless its log is one that it must not write over.
func (c *Core) join() (*voter.Voter, error) {
	h := c.height
	if c.isHalted() {
		c.Logger.Info("reached the halt height; this node signs nothing more, and goes on serving",
			"height", c.config.HaltHeight)
		return nil, nil
	}
	if h.Self == chain.NotValidator {
		return nil, nil
	}
	if doubt := c.journal.Doubt(h.Number); doubt != "" && c.config.ResignHeight != h.Number {
		c.monitor.warnOfLostLog(doubt)
		return nil, nil
	}

	// The log is the chain's and the key's alone, so that no change of settings loses a lock.
	hash := sha256.Sum256(append([]byte(h.State.ChainID), c.setup.Address...))
	entries, err := c.journal.Begin(h.Number, wal.Tag(hash[:len(wal.Tag{})]), c.records.Inherited())
	if err != nil {
		return nil, err
	}
	v, err := voter.New(&c.voterParts, h, entries, c.voter.Store())
	if err != nil {
		return nil, fmt.Errorf("replaying the consensus log %s: %w", c.journal.Name(), err)
	}
	if len(entries) > 0 {
		c.Logger.Info("resumed a height from the log", "height", h.Number, "round", v.Round())
	} else if c.SignedHeight >= h.Number && !c.journal.IsInherited() {
		c.monitor.warnOfLostLog(fmt.Sprintf("lacks what the signer has signed at height %d", c.SignedHeight))
	}
	return v, nil
}

// awaitsTxs says whether an arrival in the mempool could change anything.
func (c *Core) awaitsTxs() bool { return c.voter != nil && c.voter.AwaitsTxs() }
