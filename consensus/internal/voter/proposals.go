package voter

import (
	"crypto/sha256"
	"errors"
	"io"
	"slices"
	"time"

	"github.com/oortbft/oort/consensus/internal/assembly"
	"github.com/oortbft/oort/consensus/internal/bodies"
	"github.com/oortbft/oort/consensus/internal/chain"
	"github.com/oortbft/oort/consensus/internal/outbound"
	"github.com/oortbft/oort/consensus/internal/peers"
	"github.com/oortbft/oort/consensus/internal/proposing"
	"github.com/oortbft/oort/consensus/internal/report"
	"github.com/oortbft/oort/internal/message"
	"github.com/oortbft/oort/protocol/quorum"
	"github.com/oortbft/oort/protocol/rounds"
)

// proposals makes this validator's, takes the others', and follows the lead's.
type proposals struct {
	*state
	blocks *blocks
	// dueAt is when it became time for a block here, or zero.
	dueAt time.Time
	// awaitedOwner says that the validator whose turn it is has been the lead here, while a block was due.
	awaitedOwner bool
	// leadTook is how long after a block was due this validator had its lead's proposal, whole.
	leadTook time.Duration
	// laterRounds counts those that this process has proposed in.
	laterRounds int
	// unjudged is the lead's proposal, if its evidence is older than this node's history.
	unjudged *bodies.Proposal
}

func (p *proposals) hasLeader() bool {
	return p.round.number == 0 && p.height.FirstRound == rounds.ByLeader
}

// lead is the validator whose proposal this one expects to come first.
func (p *proposals) lead() int {
	h := p.height
	if h.FirstRound == rounds.ByAgreement || p.Pace.Turns.Skips(h.Number) {
		return h.Leads[0]
	}
	return p.Pace.Turns.Lead(h.Leads, h.Addresses, p.Peers.Linked())
}

// receive takes a proposal in either form. Under a leader it stays unread unless its sender is the lead here.
func (p *proposals) receive(from int, item message.Item) (news bool) {
	r := p.round
	if r.proposers.Has(from) {
		// A lead logs nothing before it proposes, so it may do so again after a restart.
		if first := r.proposals[from]; !p.hasLeader() && first.Hash != message.ManifestHash(item) {
			p.accuse(from, report.TwoProposals, nil)
		}
		return false
	}
	r.proposers, r.unread[from] = r.proposers.With(from), item
	p.start()
	if p.hasLeader() && from != p.lead() {
		return false
	}
	return p.read(from).Invalid == nil
}

// read returns a validator's proposal, or nil if it has sent none.
func (p *proposals) read(from int) *bodies.Proposal {
	r := p.round
	limits := p.height.ProposalLimits(from, r.number)
	switch item := r.unread[from].(type) {
	case message.Proposal:
		r.proposals[from] = r.store.Offer(item, limits)
	case message.Sketch:
		r.proposals[from] = r.store.OfferSketch(from, item, limits)
	default:
		return r.proposals[from]
	}
	proposal := r.proposals[from]
	r.unread[from] = nil
	if proposal.Invalid != nil {
		p.accuse(from, report.BadProposal, proposal.Invalid)
	}
	return proposal
}

// want has a proposal fetched for the machine. One that only its proposer stands for must be within its limits.
func (p *proposals) want(want rounds.Want) {
	r := p.round
	hash, ok := hashOf(want.Name)
	if !ok {
		return
	}
	limits := p.height.Limits.Manifest
	if want.Holders.Len() == 1 {
		limits = p.height.ProposalLimits(want.Holders.Limit()-1, r.number)
	}
	proposal := r.store.Proposal(hash, limits)
	p.fetch(proposal, want.Holders)
	if !slices.Contains(r.wantedProposals, proposal) {
		r.wantedProposals = append(r.wantedProposals, proposal)
	}
}

func (p *proposals) fetch(proposal *bodies.Proposal, holders quorum.Set) {
	p.round.store.Want(proposal, holders, p.Clock.Now().Add(p.Pace.Waits.ForGossip()))
}

// isDue says whether it is time for a block, in round 0. The machine's patience starts then, and so never runs during
// timeout_commit or on an idle chain.
func (p *proposals) isDue() bool {
	h, r := p.height, p.round
	if !p.dueAt.IsZero() {
		return true
	}
	if p.Peers.WitnessIsBeyond(h.Number) {
		return false
	}
	others := proposing.Others{
		Need:    h.Validators.IsWitness(r.proposers) || (p.hasLeader() && r.proposers.Has(p.lead())),
		HaveTxs: r.hasAwaitedTxs(),
		Started: !p.started.IsZero(),
	}
	// With a quorum of proposals the block will be made, with this validator's or without.
	if !h.Validators.IsQuorum(r.proposers) && !p.Proposer.IsDue(h, others) {
		return false
	}
	p.start()
	// While the links come up, each validator would find itself the lead.
	if p.hasLeader() && !h.Validators.IsQuorum(p.Peers.Linked()) {
		return false
	}
	p.dueAt = p.Clock.Now()
	p.Peers.Measure(&p.Pace.Waits)
	p.machine.Start()
	return true
}

// awaitsPrecommits has the lead wait a moment for those who were in time before, since only its last commit goes
// into the block.
func (p *proposals) awaitsPrecommits() bool {
	h := p.height
	if h.Last == nil || h.Last.Signers == h.Last.Box.Validators.All() || p.lead() != h.Self {
		return false
	}
	late := p.Pace.Signers.Late(chain.AddressesOf(h.State.LastValidators))
	expected := h.Last.Box.Validators.All().Minus(h.Last.Signers).Minus(late)
	coming := p.Peers.Where(func(peer *peers.Peer) bool {
		return expected.Has(chain.IndexOf(h.State.LastValidators, peer.Validator()))
	})
	return !coming.IsEmpty() && !p.Clock.Reached(h.Last.CommittedAt.Add(p.Pace.Waits.ForPrecommits()))
}

// mayPropose says whether this validator is to propose now.
func (p *proposals) mayPropose() bool {
	h, r := p.height, p.round
	switch {
	case r.number > 0:
		return p.machine.NeedsProposal() && h.CanBuild() && p.hasPaused()
	case !p.isDue() || r.proposers.Has(h.Self) || !h.CanBuild():
		return false
	case p.hasLeader():
		leads := p.machine.NeedsVote() && !p.Pace.Turns.Skips(h.Number) && p.lead() == h.Self
		return leads && !p.awaitsPrecommits()
	}
	return p.machine.NeedsProposal() && !p.awaitsPrecommits()
}

// hasPaused keeps applications that disagree from spinning through rounds.
func (p *proposals) hasPaused() bool {
	h, r := p.height, p.round
	opened := p.Peers.Where(func(peer *peers.Peer) bool { return peer.IsLevel(h) && int(peer.Status.Round) >= r.number })
	return h.Validators.IsWitness(opened) || p.Clock.Reached(r.entered.Add(p.Pace.Waits.Pause(p.laterRounds)))
}

// propose makes this validator's proposal for the round, once that is due.
func (p *proposals) propose() bool {
	h, r := p.height, p.round
	if !p.mayPropose() {
		return false
	}
	manifest, txs, err := p.Proposer.Propose(h, h.ProposalLimits(h.Self, r.number))
	if p.fail("preparing a proposal", err) {
		return true
	}
	for i, tx := range txs {
		r.store.Pin(manifest.Txs[i].Hash, tx)
	}
	encoded := manifest.Encode()
	if p.fail("preparing a proposal", p.send(encoded)) || p.hasLeader() {
		return true
	}

	var seed [32]byte
	if r.number > 0 {
		_, err = io.ReadFull(p.Random, seed[:])
		p.countLaterRound()
	}
	if !p.fail("drawing a seed", err) {
		hash := sha256.Sum256(encoded)
		p.machine.Propose(rounds.Name(hash[:]), seed)
	}
	return true
}

// countLaterRound lengthens the next pause, and tells the operator of many.
func (p *proposals) countLaterRound() {
	p.laterRounds++
	if number := p.round.number; number > 1 && number&(number-1) == 0 {
		p.Report.Logger.Warn("the validators' applications do not yet agree on a block; trying another round",
			"height", p.height.Number, "round", number)
	}
}

// send has this validator's manifest sent. The store must hold its transactions.
func (p *proposals) send(manifest []byte) error {
	h, r := p.height, p.round
	r.proposers, r.unread[h.Self] = r.proposers.With(h.Self), message.Proposal{Manifest: manifest}
	own := p.read(h.Self)
	if !own.Whole() {
		return errors.Join(errors.New("this validator's own proposal is not whole"), own.Invalid)
	}
	r.outbox.AddProposal(outbound.NewProposal(h, own, r.store, p.Pool, p.SpareBytes))
	return nil
}

// voteForLead is round 0 by a leader: prevote the lead's block, byte for byte, once it is held and accepted.
func (p *proposals) voteForLead() bool {
	if !p.machine.NeedsVote() {
		return false
	}
	if p.Pace.Turns.Skips(p.height.Number) {
		due := p.isDue()
		if due {
			p.machine.Vote("")
		}
		return due
	}
	lead, due := p.lead(), p.isDue()
	if due && lead == p.height.Leads[0] {
		p.awaitedOwner = true
	}
	proposal := p.read(lead)
	if proposal == nil || proposal == p.unjudged {
		return false
	}
	if proposal.Invalid == nil && !proposal.Whole() {
		p.fetch(proposal, quorum.SetOf(lead))
		if p.round.askedLeadAt.IsZero() {
			p.round.askedLeadAt = p.Clock.Now()
		}
		return false
	}
	if !due {
		return false
	}
	p.leadTook = p.Clock.Now().Sub(p.dueAt)
	if proposal.Invalid != nil {
		p.machine.Vote("")
		return true
	}
	name, err := p.blocks.assemble([]assembly.Proposal{{Proposer: lead, Manifest: proposal.Manifest}})
	if errors.Is(err, assembly.ErrNoHistory) {
		p.unjudged = proposal // others can judge its evidence, and this validator follows their prevotes
	} else if p.err == nil {
		p.machine.Vote(name)
	}
	return true
}
