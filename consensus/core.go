package consensus

import (
	"fmt"
	"io"
	"sync/atomic"
	"time"

	sm "github.com/cometbft/cometbft/state"
	"github.com/cometbft/cometbft/types"
)

// A Core is the engine without its goroutine. Give it events with PeerUp, Receive and PeerDown,
// then call Advance. Given the same events, clock and randomness, it does the same.
//
// Only FrameLimit and Status may be called concurrently with the rest.
type Core struct {
	parts
	config   Config
	now      func() time.Time
	random   io.Reader
	address  types.Address
	executor *sm.BlockExecutor
	records  *records
	journal  *journal

	height   *height
	peers    []*peer // in order of arrival, so that runs repeat
	limits   frameLimits
	catchUp  catchUp
	patience patience
	reporter reporter
	status   atomic.Pointer[Status]

	wake time.Time // the earliest time that a rule waits for
	err  error     // why the core has stopped
}

// parts embeds Parts without exporting its fields from Core.
type parts = Parts

// NewCore prepares a core at the height after parts.State and replays its log. The seeds of its
// coins come from random, which nobody else may be able to predict.
func NewCore(config Config, parts Parts, now func() time.Time, random io.Reader) (*Core, error) {
	key, err := parts.Signer.GetPubKey()
	if err != nil {
		return nil, fmt.Errorf("asking the signer for its key: %w", err)
	}
	c := &Core{parts: parts, config: config, now: now, random: random, address: key.Address(), patience: newPatience()}
	if c.records, err = openRecords(parts.Records, parts.BlockStore, nextHeight(parts.State)); err != nil {
		return nil, err
	}
	var options []sm.BlockExecutorOption
	if parts.ExecutorMetrics != nil {
		options = append(options, sm.BlockExecutorWithMetrics(parts.ExecutorMetrics))
	}
	c.executor = sm.NewBlockExecutor(parts.StateStore, parts.Logger.With("module", "state"), parts.App,
		parts.Mempool, judgedEvidence{parts.Evidence}, parts.BlockStore, options...)
	if parts.Events != nil {
		c.executor.SetEventBus(parts.Events)
	}
	last, err := loadLastCommit(parts.State, parts.BlockStore, c.address)
	if err != nil {
		return nil, err
	}
	if c.journal, err = openJournal(parts.Log); err != nil {
		return nil, err
	}
	if c.enter(parts.State, last); c.err != nil {
		c.Close()
		return nil, c.err
	}
	c.publishStatus()
	return c, nil
}

// Close releases the log.
func (c *Core) Close() { c.journal.close() }

// Advance does all that the events so far allow, up to committing one block. It returns when to call
// it again if nothing else happens, or the zero time. After an error the core does nothing more.
func (c *Core) Advance() (wake time.Time, err error) {
	c.wake = time.Time{}
	for _, step := range [...]func(){
		c.announceEntry,
		c.serveBodies,
		c.completeLastCommit,
		c.commitFetched,
		c.noteAbsences,
		c.gatherBodies,
		c.propose,
		c.endWaits,
		c.noteOutput,
		c.flush,
		c.assemble,
		c.precommit,
		c.flush,
		c.commitAgreed,
		c.askForBodies,
		c.askForBlocks,
		c.flush,
		c.report,
	} {
		if c.err != nil {
			break
		}
		step()
	}
	return c.wake, c.err
}

// reached says whether t has come, and if not, has Advance called again at t.
func (c *Core) reached(t time.Time) bool {
	if !c.now().Before(t) {
		return true
	}
	c.wakeAt(t)
	return false
}

func (c *Core) wakeAt(t time.Time) {
	if c.wake.IsZero() || t.Before(c.wake) {
		c.wake = t
	}
}

// stop ends the core, if err is not nil, and says whether it has ended.
func (c *Core) stop(doing string, err error) bool {
	if err != nil && c.err == nil {
		c.err = fmt.Errorf("%s: %w", doing, err)
	}
	return c.err != nil
}

// catching turns a panic into an error. CometBFT's stores, signer and executor panic on a full disk
// or a failing application, and its evidence code on some malformed input.
func catching(call func() error) (err error) {
	defer func() {
		switch cause := recover().(type) {
		case nil:
		case error:
			err = cause
		default:
			err = fmt.Errorf("%v", cause)
		}
	}()
	return call()
}
