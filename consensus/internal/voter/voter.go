// Package voter is this validator's part in one height. It runs the machine of protocol/rounds, and does what that
// asks for: proposing, holding, logging, assembling, waiting and signing.
package voter

import (
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/consensus/internal/application"
	"github.com/oortbft/oort/consensus/internal/assembly"
	"github.com/oortbft/oort/consensus/internal/bodies"
	"github.com/oortbft/oort/consensus/internal/chain"
	"github.com/oortbft/oort/consensus/internal/journal"
	"github.com/oortbft/oort/consensus/internal/limits"
	"github.com/oortbft/oort/consensus/internal/outbound"
	"github.com/oortbft/oort/consensus/internal/pace"
	"github.com/oortbft/oort/consensus/internal/peers"
	"github.com/oortbft/oort/consensus/internal/proposing"
	"github.com/oortbft/oort/consensus/internal/report"
	"github.com/oortbft/oort/consensus/internal/signing"
	"github.com/oortbft/oort/internal/message"
	"github.com/oortbft/oort/protocol/quorum"
	"github.com/oortbft/oort/protocol/rounds"
)

// Parts are the rooms that a voter works with. They outlast it.
type Parts struct {
	App        *application.App
	Clock      *pace.Clock
	Journal    *journal.Journal
	Pace       *pace.Pace
	Peers      *peers.Table
	Pool       outbound.Pool
	Precommits *outbound.Precommits
	Proposer   *proposing.Proposer
	Report     *report.Reporter
	Signer     *signing.Signer

	// Random, SpareBytes and ResignHeight are as consensus has them.
	Random       io.Reader
	SpareBytes   int
	ResignHeight int64
}

// state is what the pieces of a voter share.
type state struct {
	*Parts
	height  *chain.Height
	machine *rounds.Machine
	round   *round
	// started is when this validator first saw anybody, itself included, want a block. It is zero until then.
	started time.Time
	// err is why the node must stop.
	err error
}

func (s *state) start() {
	if s.started.IsZero() {
		s.started = s.Clock.Now()
	}
}

// fail keeps the first error that is not nil, and says whether there has been one.
func (s *state) fail(doing string, err error) bool {
	if err != nil && s.err == nil {
		s.err = fmt.Errorf("%s at height %d: %w", doing, s.height.Number, err)
	}
	return s.err != nil
}

func (s *state) accuse(validator int, kind string, detail error) {
	s.Report.Accuse(s.height.Address(validator), kind, detail)
}

// A Voter is dropped once its height is committed.
type Voter struct {
	*state
	proposals proposals
	blocks    blocks
	votes     votes
	waits     waits

	frameBytes int
	// level has those who have announced this height, on the same state.
	level quorum.Set
	// position is the machine's as far as the log has it.
	position rounds.Position
	// unsynced says that there are records which the log has not made durable, and mustSync that a message rests
	// on them.
	unsynced, mustSync bool
}

// New starts a height, or brings it back from the log's entries. The last height's store may be nil.
func New(parts *Parts, h *chain.Height, entries []journal.Entry, last *bodies.Store) (*Voter, error) {
	s := &state{Parts: parts, height: h}
	v := &Voter{state: s, level: quorum.SetOf(h.Self)}
	v.blocks = blocks{state: s}
	v.proposals = proposals{state: s, blocks: &v.blocks}
	v.votes = votes{state: s}
	v.waits = waits{state: s}

	config := rounds.Config{
		Validators:        h.Validators,
		Self:              h.Self,
		Session:           h.Digest,
		Height:            uint64(h.Number),
		FirstRound:        h.FirstRound,
		EarlyRounds:       h.EarlyRounds,
		Sharing:           h.Sharing,
		MaxNameBytes:      message.MaxBlockIDBytes,
		MaxSignatureBytes: message.MaxStampedBytes,
		Verify:            v.votes.verifies,
		Accepts:           v.votes.accepts,
		Approves:          v.blocks.approves,
	}
	if _, err := io.ReadFull(parts.Random, config.Seed[:]); err != nil {
		return nil, fmt.Errorf("drawing a seed: %w", err)
	}
	v.frameBytes = rounds.MaxMessageBytes(config) + limits.VotesFrame
	if err := v.restore(config, entries, last); err != nil {
		return nil, err
	}
	if parts.ResignHeight == h.Number {
		v.machine.Excuse()
		v.machine.GiveUp() // its signer may be sound, and the round may need one whose signer is not
	}
	v.absorb()
	return v, v.err
}

// Act does one thing, and says whether there was any. Each act enables those after it. After an error the node must
// stop.
func (v *Voter) Act() (acted bool, err error) {
	if _, _, decided := v.machine.Commit(); decided || v.err != nil {
		return false, v.err
	}
	v.excuseInheritedHeight()
	v.waits.update()
	v.absorb()
	acted = v.round.gather(v.machine) ||
		v.proposals.propose() ||
		v.proposals.voteForLead() ||
		v.blocks.findCandidate() ||
		v.sign() ||
		v.votes.renewExtension() ||
		v.waits.endOne()
	v.absorb()
	return acted && v.err == nil, v.err
}

// excuseInheritedHeight frees the signer from an engine that kept no locks, once nobody has a commit of that engine.
func (v *Voter) excuseInheritedHeight() {
	if v.Journal.IsInherited() && v.level == v.height.Validators.All() && !v.Peers.AnyMayHaveCommit() {
		v.machine.Excuse()
	}
}

// sign gets the signature that the machine asks for, once the log explains it.
func (v *Voter) sign() bool {
	request, due := v.votes.request()
	if !due {
		return false
	}
	v.absorb()
	if v.sync() {
		v.votes.sign(request)
	}
	return true
}

// absorb does what the machine's last calls have asked for.
func (v *Voter) absorb() {
	step := v.machine.Flush()
	if step.Entered {
		v.enterRound(step.Keep)
	}
	r := v.round
	for _, item := range step.Keep {
		r.keep(item, v.Journal)
	}
	for _, record := range step.Records {
		v.Journal.Append(journal.Record, record)
		v.unsynced = true
	}
	for _, envelope := range step.Messages {
		r.outbox.Add(envelope.To, message.Agreement(envelope.Data))
		v.mustSync = v.unsynced
	}
	for _, wait := range step.Waits {
		v.waits.add(wait)
	}
	for _, fault := range step.Faults {
		v.accuse(fault.Validator, fault.Kind, nil)
	}
	for _, want := range step.Wants {
		if want.IsBlock {
			v.blocks.want(want)
		} else {
			v.proposals.want(want)
		}
	}
}

// enterRound cuts the state and the log to the blocks that the machine keeps.
func (v *Voter) enterRound(kept []rounds.Item) {
	old, number := v.round, v.machine.Round()
	v.round = newRound(v.state, number, old.store)
	for _, item := range kept {
		if block := old.blocks[item.Name]; block != nil {
			v.round.pin(block)
		}
	}
	v.Journal.Cut()
	v.height.Box.Forget(int32(number) - 1)
	v.waits.enterRound()
	v.start()
}

// sync makes all that this validator has to say durable, and says whether it is.
func (v *Voter) sync() bool {
	if v.err != nil || v.fail("logging", v.Journal.Sync()) {
		return false
	}
	v.position = v.machine.Position()
	v.unsynced, v.mustSync = false, false
	return true
}

// Outbound is what this validator has to say in its round. It syncs the log first if any of that rests on it.
func (v *Voter) Outbound() (rounds.Position, *outbound.Outbox, error) {
	if v.mustSync || v.position != v.machine.Position() {
		v.sync()
	}
	return v.position, v.round.outbox, v.err
}

// HearStatus takes the status of a validator that is deciding the same height on the same state.
func (v *Voter) HearStatus(from int, status message.Status) {
	v.level = v.level.With(from)
	if status.GivenUp > 0 {
		v.start()
	}
	v.machine.HearGivenUp(from, int(status.GivenUp))
	v.absorb()
}

// Receive takes an item of the current round, and says whether it was news. An error ends the link.
func (v *Voter) Receive(from int, item message.Item) (news bool, err error) {
	switch item := item.(type) {
	case message.Agreement:
		// A copy, since the ACS keeps some messages and each would keep its whole frame in memory.
		news = v.machine.Handle(from, v.round.number, slices.Clone(item))
	case message.Prevote:
		news, err = v.votes.receivePrevote(from, item)
	case message.ReturnedPrevote:
		news, err = v.votes.recoverPrevote(item.Prevote)
	default:
		news = v.proposals.receive(from, item)
	}
	v.absorb()
	return news, err
}

// Greet returns a validator's prevote to it on a new link. That may lead to another of its nodes, whose signer has
// precommitted since and will not prevote again. Without the prevote there may be no polka to make its lock from.
func (v *Voter) Greet(validator int) {
	r := v.round
	if vote := v.height.Box.Prevote(int32(r.number), validator); vote != nil && !r.greeted.Has(validator) {
		r.greeted = r.greeted.With(validator)
		r.outbox.Add(validator, message.ReturnedPrevote{Prevote: prevoteOf(vote)})
	}
}

// HearPrecommit takes one that is verified and in the height's box.
func (v *Voter) HearPrecommit(vote *types.Vote) {
	v.votes.hear(vote)
	v.absorb()
}

// NoteRequest remembers what a peer has had to ask for of this validator's proposal.
func (v *Voter) NoteRequest(queue *outbound.Queue, request message.Message) {
	queue.NoteRequest(v.round.outbox, request)
}

// Decided is the block that has a quorum's precommits, and their round.
func (v *Voter) Decided() (block *assembly.Block, round int32, ok bool) {
	name, number, ok := v.machine.Commit()
	return v.round.blocks[name], int32(number), ok
}

// Round is the one that this validator is in.
func (v *Voter) Round() int { return v.round.number }

// Opened is the latest round whose messages it takes.
func (v *Voter) Opened() int { return v.machine.Position().Opened }

// Started is when this validator first saw anybody want a block, or the zero time.
func (v *Voter) Started() time.Time { return v.started }

// FrameBytes is the longest frame that another validator's machine causes.
func (v *Voter) FrameBytes() int { return v.frameBytes }

// Store holds the round's bodies. A nil voter has none.
func (v *Voter) Store() *bodies.Store {
	if v == nil {
		return nil
	}
	return v.round.store
}

// AwaitsTxs says whether an arrival in the mempool could change anything.
func (v *Voter) AwaitsTxs() bool { return v.proposals.dueAt.IsZero() || v.round.store.Wanting() }
