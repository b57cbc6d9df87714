package consensus

import (
	"slices"

	"github.com/oortbft/oort/internal/message"
	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/quorum"
	"github.com/oortbft/oort/protocol/rounds"
)

// Status returns the latest snapshot of the height in progress.
func (c *Core) Status() Status { return *c.status.Load() }

func (c *Core) publishStatus() {
	h := c.height
	status := &Status{
		Height: h.number, Step: c.step(), Since: h.entered.UTC(), CatchingUp: c.catchingUp(), Lead: h.addressOf(h.pace.Leads[0]),
		Votes: h.box.Votes(), Waiting: c.needs(), Trouble: h.trouble, Advice: c.reporter.advice,
	}
	if v := c.voter; v != nil {
		request, _ := v.machine.Request()
		status.Round, status.BlockHash, status.LockedHash = int32(v.round.number), hashOf(request.Block), hashOf(v.machine.Lock())
	}
	for _, p := range c.peers.all {
		peer := PeerStatus{ID: p.ID(), Height: p.status.Height, Round: p.status.Round, Throttled: p.client.Allowance.Rest(c.now()) > 0}
		if p.index != notValidator {
			peer.Validator = h.addressOf(p.index)
		}
		if status.Peers = append(status.Peers, peer); peer.Throttled && !p.throttled {
			p.throttled = true
			c.Logger.Warn("reading a peer slowly, since it sends or asks for much that is of no use", "peer", peer.ID, "validator", peer.Validator.String())
		}
	}
	c.status.Store(status)
	c.reporter.publishedAt = c.now()
}

func hashOf(block rounds.Name) []byte {
	if id, err := message.DecodeBlockID([]byte(block)); err == nil {
		return id.Hash
	}
	return nil
}

func (c *Core) step() string {
	if c.height.halted {
		return "halted"
	} else if c.voter == nil {
		return "following"
	}
	request, _ := c.voter.machine.Request()
	_, agreed := c.voter.machine.Agreed()
	switch {
	case request.Kind == rounds.Precommit:
		return "precommitting"
	case request.Kind == rounds.Prevote:
		return "prevoting"
	case agreed:
		return "assembling"
	case c.height.started.IsZero():
		return "idle"
	default:
		return "agreeing"
	}
}

func (c *Core) needs() (needs []Need) {
	h := c.height
	if h.halted {
		return nil
	}
	behind := protocol.Need{What: "the committed block", From: c.peers.where(func(p *peer) bool { return p.status.Height > h.number })}
	if !slices.ContainsFunc(c.peers.all, func(p *peer) bool { return p.source.Has(h.number) }) {
		behind.What += ", which no peer still holds (add a peer that does, or use state sync)"
	}
	waiting := []protocol.Need{behind}
	if c.voter != nil && !h.started.IsZero() {
		waiting = append(waiting, c.voter.needs()...)
	}
	for _, need := range waiting {
		named := Need{What: need.What, Power: h.validators.Power(need.From)}
		for index := range need.From.Members() {
			named.From = append(named.From, h.addressOf(index))
		}
		if len(named.From) > 0 {
			needs = append(needs, named)
		}
	}
	return needs
}

// needs blames only those who cannot be heard, if the rest are no quorum: those are waiting for them too.
func (v *voter) needs() []protocol.Need {
	h := v.h
	needs := v.machine.Waiting()
	if v.machine.NeedsVote() || v.machine.NeedsProposal() {
		lacking := quorum.Where(h.validators.Len(), func(i int) bool { return v.round.sent[i] == nil || !v.round.sent[i].Whole() })
		needs = append(needs, protocol.Need{What: "proposals", From: lacking})
	}
	heard := v.peers.where(func(p *peer) bool { return p.heardAt.After(h.started) && v.now().Sub(p.heardAt) < 2*heartbeat }).With(h.self)
	if h.validators.IsQuorum(heard) {
		return needs
	}
	for i, need := range needs {
		if unheard := need.From.Minus(heard); !unheard.IsEmpty() {
			needs[i].From = unheard
		}
	}
	return needs
}
