package consensus

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/consensus/internal/assembly"
	"github.com/oortbft/oort/consensus/internal/bodies"
	"github.com/oortbft/oort/consensus/internal/journal"
	"github.com/oortbft/oort/consensus/internal/limits"
	"github.com/oortbft/oort/consensus/internal/pace"
	"github.com/oortbft/oort/internal/message"
	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/acs"
	"github.com/oortbft/oort/protocol/quorum"
	"github.com/oortbft/oort/protocol/rounds"
)

// A voter is this validator's part in one height. It runs the rounds' machine, and does what that asks
// for: holding, logging, assembling and signing.
type voter struct {
	*env
	h       *height
	app     *application
	records *records
	journal *journal.Journal
	budget  *pace.Budget
	peers   *peers

	machine *rounds.Machine
	round   *round
	quick   quickRound
	// position is the machine's as far as the log has it.
	position   rounds.Position
	frameBytes int

	proposedAt  time.Time // in round 0
	laterRounds int       // how many this process has opened
	rejections  int       // rounds in a row in which the application accepted nothing
	nextSigning time.Time
	refused     bool       // whether the signer has, at this height
	level       quorum.Set // who has announced this height
}

// A round is all that a voter drops on entering the next.
type round struct {
	number  int
	entered time.Time
	store   *bodies.Store
	blocks  map[rounds.Name]*assembly.Block
	sent    []*bodies.Proposal // by proposer: the manifest that it sent here
	wanted  []*bodies.Proposal // by the machine
	logged  map[message.Hash]bool
	kept    map[rounds.Item]bool
	waits   []wait
	renewAt time.Time
	outbox  outbox
}

type wait struct {
	rounds.Wait
	until time.Time
}

func (v *voter) newRound(number int) *round {
	return &round{
		number: number, entered: v.now(), store: bodies.NewStore(v.h.limits.Manifest, v.Mempool, v.stock()),
		blocks: map[rounds.Name]*assembly.Block{}, sent: make([]*bodies.Proposal, v.h.validators.Len()),
		logged: map[message.Hash]bool{}, kept: map[rounds.Item]bool{},
	}
}

func nameOf(id types.BlockID) rounds.Name { return rounds.Name(message.EncodeBlockID(id)) }

func blockItem(name rounds.Name) rounds.Item { return rounds.Item{Name: name, IsBlock: true} }

// newVoter starts a height, or brings it back from the log.
func newVoter(c *Core, entries []journal.Entry) (v *voter, err error) {
	h := c.height
	v = &voter{env: &c.env, h: h, app: c.app, records: c.records, journal: c.journal, budget: c.budget, peers: &c.peers, level: quorum.SetOf(h.self)}
	config := rounds.Config{
		Validators: h.validators, Self: h.self, Session: h.digest, EarlyRounds: c.config.EarlyRounds, Sharing: acs.Sharing(c.config.Sharing),
		MaxNameBytes: message.MaxBlockIDBytes, MaxSignatureBytes: message.MaxStampedBytes, Verify: v.verifies, Accepts: v.accepts,
	}
	var records [][]byte
	for _, entry := range entries {
		if entry.Kind == journal.Record {
			records = append(records, entry.Data)
		}
	}
	if v.machine, err = rounds.New(config, records); err != nil {
		return nil, err
	}
	v.round, v.frameBytes = v.newRound(v.machine.Round()), rounds.MaxMessageBytes(config)+limits.VotesFrame
	for _, entry := range entries {
		if err := v.restore(entry); err != nil {
			return nil, err
		}
	}
	if len(records) > 0 {
		h.start(v.now())
	}
	if c.config.ResignHeight == h.number {
		v.machine.Excuse()
		v.machine.GiveUp() // its signer may be sound, and the round may need one whose signer is not
	}
	v.hearStatus(h.self, message.Status{})
	return v, nil
}

func (v *voter) restore(entry journal.Entry) error {
	r := v.round
	switch entry.Kind {
	case journal.Body:
		hash := sha256.Sum256(entry.Data)
		r.store.Pin(hash, entry.Data)
		r.logged[hash] = true
	case journal.Block:
		block, err := assembly.Decode(entry.Data, nil)
		if err != nil {
			return err
		}
		r.kept[blockItem(nameOf(block.ID))] = true
		if err := v.hold(block); err != nil {
			v.reportTrouble(v.h, fmt.Sprintf("this validator voted at height %d for a block that does not fit its state now (%v). If no node has a commit "+
				"for that height, delete %s and start with --resign-height %[1]d", v.h.number, err, v.journal.Name()))
		}
	case journal.Manifest:
		v.sendProposal(entry.Data)
	case journal.Prevote:
		decoded, _ := message.Decode(entry.Data)
		batch, _ := decoded.(message.Batch)
		if len(batch.Items) != 1 {
			return errors.New("a prevote does not decode")
		}
		r.outbox.add(protocol.Everyone, batch.Items[0])
		_, err := v.receive(v.h.self, batch.Items[0])
		return err
	}
	return nil
}

// bodies is the store of the current round, or nil on a node that is no voter.
func (v *voter) bodies() *bodies.Store {
	if v == nil {
		return nil
	}
	return v.round.store
}

func (v *voter) decided() (block *assembly.Block, round int32, ok bool) {
	name, number, ok := v.machine.Commit()
	return v.round.blocks[name], int32(number), ok
}

// act does one thing, and says whether there was any. Each act enables those after it.
func (v *voter) act() bool {
	if _, _, done := v.decided(); done || v.h.diverged {
		return false
	}
	acted := v.gather() || v.endWait() || v.propose() || v.voteInRoundZero() || v.findCandidate() || v.sign() || v.renewExtension()
	v.absorb()
	return acted
}

func (v *voter) awaitsTxs() bool {
	r := v.round
	return r.sent[v.h.self] == nil || (r.store.AwaitsTxs() && (v.machine.NeedsVote() || r.store.Wanting()))
}

// absorb does what the machine's last calls have asked for.
func (v *voter) absorb() {
	step := v.machine.Flush()
	if step.Entered {
		v.enterRound(step.Keep)
	}
	r := v.round
	for _, item := range step.Keep {
		v.keep(item)
	}
	for _, record := range step.Records {
		v.journal.Append(journal.Record, record)
	}
	for _, envelope := range step.Messages {
		r.outbox.add(envelope.To, message.Agreement(envelope.Data))
		r.outbox.needsSync = true
	}
	for _, announced := range step.Waits {
		r.waits = append(r.waits, wait{announced, v.now().Add(v.patienceFor(announced.Reason))})
	}
	for _, fault := range step.Faults {
		v.accuse(v.h.number, v.h.addressOf(fault.Validator), fault.Kind, nil)
	}
	for _, want := range step.Wants {
		v.want(want)
	}
}

func (v *voter) patienceFor(reason rounds.Reason) time.Duration {
	switch reason {
	case rounds.ForPolka: // outlasts the wait of a voter that lacks a member
		return 2 * v.budget.Patience()
	case rounds.ForStragglers:
		return v.budget.Span() * 2 / 3
	default:
		return v.budget.Patience()
	}
}

func (v *voter) endWait() bool {
	r := v.round
	at := slices.IndexFunc(r.waits, func(w wait) bool { return v.reached(w.until) })
	if at >= 0 {
		over := r.waits[at]
		r.waits = slices.Delete(r.waits, at, at+1)
		v.machine.EndPatience(over.Wait)
	}
	return at >= 0
}

// enterRound cuts the state and the log to the blocks that the machine keeps.
func (v *voter) enterRound(kept []rounds.Item) {
	old := v.round
	if old.number == 0 {
		v.blameForRoundZero()
	}
	v.round = v.newRound(v.machine.Round())
	for _, item := range kept {
		if block := old.blocks[item.Name]; block != nil {
			v.pin(block)
		}
	}
	v.journal.Cut()
	v.nextSigning = time.Time{}
	v.h.box.Forget(int32(v.round.number) - 1)
	v.h.start(v.now())
	if number := v.round.number; number > 1 && number&(number-1) == 0 {
		v.Logger.Warn("the validators' applications do not yet agree on a block; trying another round", "height", v.h.number, "round", number)
	}
}

// keep logs an item, so that this validator can serve it after a crash.
func (v *voter) keep(item rounds.Item) {
	r := v.round
	if r.kept[item] {
		return
	}
	if r.kept[item] = true; item.IsBlock {
		if block := r.blocks[item.Name]; block != nil {
			v.journal.Append(journal.Block, block.Encoded)
		}
		return
	}
	for hash, data := range r.store.Parts(r.store.Proposal(message.Hash([]byte(item.Name)))) {
		if !r.logged[hash] {
			r.logged[hash] = true
			v.journal.Append(journal.Body, data)
		}
	}
}

func (v *voter) want(want rounds.Want) {
	r := v.round
	// What is missing is probably on its way, by gossip or from its proposer.
	from := v.now().Add(v.budget.Span() / 6)
	if !want.IsBlock {
		if len(want.Name) == len(message.Hash{}) {
			proposal := r.store.Proposal(message.Hash([]byte(want.Name)))
			r.store.Want(proposal, want.Holders, from)
			r.wanted = append(r.wanted, proposal)
		}
		return
	}
	if r.blocks[want.Name] != nil {
		v.machine.Hold(want.Item)
		v.absorb()
	} else if id, err := message.DecodeBlockID([]byte(want.Name)); err == nil {
		r.store.WantBlock(id, want.Holders, from, func(encoded []byte) bool {
			block, err := assembly.Decode(encoded, &id)
			if err == nil {
				// If it does not fit this node's state, catch-up will say so once it has a commit.
				_ = v.hold(block)
				v.absorb()
			}
			return err == nil
		})
	}
}

// gather tells the machine of the proposals that have become whole.
func (v *voter) gather() (found bool) {
	r := v.round
	r.store.Fill()
	r.wanted = slices.DeleteFunc(r.wanted, func(proposal *bodies.Proposal) bool {
		if proposal.Whole() && v.machine.Round() == r.number { // an earlier one may have ended the round
			found = true
			v.machine.Hold(rounds.Item{Name: rounds.Name(proposal.Hash[:])})
		}
		return proposal.Whole()
	})
	if r.number > 0 && !found {
		present := v.peers.linked(v.h).Minus(v.h.pace.Unreliable()).With(v.h.self)
		v.machine.SetAbsent(v.h.validators.All().Minus(present))
		v.absorb()
	}
	return found
}

// hold takes a block that an honest validator has assembled, and so has checked its last commit and evidence.
func (v *voter) hold(block *assembly.Block) error {
	if err := v.app.executor.ValidateBlockSkipLastCommit(v.h.state, block.Block); err != nil {
		return err
	}
	v.pin(block)
	v.machine.Hold(blockItem(nameOf(block.ID)))
	return nil
}

func (v *voter) pin(block *assembly.Block) {
	v.round.blocks[nameOf(block.ID)] = block
	v.round.store.PinBlock(block.ID, block.Encoded)
}

// sync makes all that this validator has to say durable, and says whether it is.
func (v *voter) sync() bool {
	if v.err != nil || v.stop(fmt.Sprintf("at height %d", v.h.number), v.journal.Sync()) {
		return false
	}
	v.position, v.round.outbox.needsSync = v.machine.Position(), false
	return true
}
