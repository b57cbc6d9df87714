package consensus

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"sync/atomic"
	"time"

	"github.com/oortbft/oort/consensus/internal/assembly"
	"github.com/oortbft/oort/consensus/internal/journal"
	"github.com/oortbft/oort/consensus/internal/pace"
	"github.com/oortbft/oort/internal/signatures"
	"github.com/oortbft/oort/protocol/acs"
)

// A Core is the engine without its goroutine. Give it events with PeerUp, Receive and PeerDown,
// then call Advance. Given the same events, clock and randomness, it does the same.
//
// Only FrameLimit and Status may be called concurrently with the rest.
type Core struct {
	env
	app     *application
	records *records
	journal *journal.Journal
	budget  *pace.Budget

	height *height
	// voter is nil on a node that only follows: it is no validator, is halted, or has lost its log.
	voter *voter

	arrivals []arrival
	peers    peers
	clients  clients
	catchUp  catchUp
	reporter reporter
	status   atomic.Pointer[Status]
}

// NewCore prepares a core at the height after parts.State and replays its log. The seeds of its
// coins come from random, which nobody else may be able to predict.
func NewCore(config Config, parts Parts, now func() time.Time, random io.Reader) (*Core, error) {
	config.Sharing = cmp.Or(config.Sharing, string(acs.Auto))
	config.Merge = cmp.Or(config.Merge, string(assembly.Checked))
	if rules := []assembly.Rule{assembly.Checked, assembly.Never, assembly.Always}; !slices.Contains(rules, assembly.Rule(config.Merge)) {
		return nil, fmt.Errorf("%q is no rule for merging: use one of %v", config.Merge, rules)
	}
	if parts.Verifier == nil {
		parts.Verifier = signatures.Verify
	}
	key, err := parts.Signer.GetPubKey()
	if err != nil {
		return nil, fmt.Errorf("asking the signer for its key: %w", err)
	}
	c := &Core{
		env:    env{parts: parts, config: config, now: now, random: random, address: key.Address(), accused: map[accusation]bool{}},
		budget: pace.NewBudget(),
	}
	c.app = newApplication(&c.env)
	if c.records, err = openRecords(parts.Records, parts.BlockStore, parts.State); err != nil {
		return nil, err
	}
	last, err := loadLastBlock(&c.env)
	if err != nil {
		return nil, err
	}
	if c.journal, err = journal.Open(parts.Log); err != nil {
		return nil, err
	}
	// The log has by now taken note of an inherited height, unless the node is halted before it.
	if c.enter(parts.State, last); c.err == nil && !c.height.halted {
		c.stop("writing the consensus records", c.records.claim(parts.BlockStore))
	}
	if c.err != nil {
		c.Close()
		return nil, c.err
	}
	c.publishStatus()
	return c, nil
}

// Close releases the log.
func (c *Core) Close() { c.journal.Close() }

// Advance does all that the events so far allow, up to committing one block. It returns when to call
// it again if nothing else happens, or the zero time. After an error the core does nothing more.
func (c *Core) Advance() (wake time.Time, err error) {
	c.wake = time.Time{}
	for _, step := range [...]func(){
		c.takeArrivals,
		c.announceEntry, // before anything is signed
		c.serveBodies,   // before a commit drops them
		c.takePart,
		c.commitAny,
		c.ask, // for what the height, old or new, still lacks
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

// takePart sends what each of the validator's acts has to say before the next, which may be slow. A node
// that has been handed the block has nothing to add.
func (c *Core) takePart() {
	for c.voter != nil && c.err == nil && !c.catchUp.Has(c.height.number) && c.voter.act() {
		c.flush()
	}
}

func (c *Core) commitAny() {
	if c.voter != nil {
		if block, round, ok := c.voter.decided(); ok {
			c.commit(block, c.height.box.Empty(round, block.ID))
			return
		}
	}
	c.commitFetched()
}

func (c *Core) serveBodies() {
	for _, p := range c.peers.all {
		if !p.dropped {
			p.bodies.Serve(c.voter.bodies(), c.now())
		}
	}
}

func (c *Core) ask() {
	if store := c.voter.bodies(); store != nil && store.Wanting() {
		c.wakeAt(store.Ask(c.peers.bodyLinks(c.height), c.now(), c.budget.Span()))
	}
	c.askForBlocks()
}

// awaitsTxs says whether an arrival in the mempool could change anything.
func (c *Core) awaitsTxs() bool { return c.voter != nil && c.voter.awaitsTxs() }
