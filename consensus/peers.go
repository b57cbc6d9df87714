package consensus

import (
	"errors"
	"fmt"
	"slices"

	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/internal/link"
	"github.com/oortbft/oort/internal/message"
	"github.com/oortbft/oort/protocol/quorum"
)

// A peer is what the core knows of one link.
type peer struct {
	link.Peer
	index     int  // in the current validator set
	joinsNext bool // whether it is in the next height's set
	status    message.Status
	dropped   bool
	warned    bool

	toldHeight    int64 // the last Status sent
	toldPrecommit int64 // the height of the last precommit sent
	sending       sendState

	// What it sent for the next height.
	earlyFrames    [][]byte
	earlyBytes     int
	earlyPrecommit *message.Precommit

	wantsBodies *message.WantBodies // its request, until Advance answers
	bodiesAsked *bodiesRequest
	bodiesQueue []*holding // what to ask for once it has answered
	blocksAsked *blocksRequest
}

// PeerUp starts a link afresh: all that this node has said at its height is said again.
func (c *Core) PeerUp(newLink link.Peer) {
	p := &peer{Peer: newLink}
	c.peers = append(c.peers, p)
	c.place(p)
	c.patience.welcome(p.Validator())
}

// PeerDown forgets a link.
func (c *Core) PeerDown(oldLink link.Peer) {
	c.peers = slices.DeleteFunc(c.peers, func(p *peer) bool { return p.Peer == oldLink })
	c.limits.reset(oldLink)
}

// place fits a peer to the current height.
func (c *Core) place(p *peer) {
	h := c.height
	p.index = indexOf(h.state.Validators, p.Validator())
	p.joinsNext = indexOf(h.state.NextValidators, p.Validator()) != notValidator
	p.sending, p.bodiesQueue = sendState{}, nil
	if p.index != notValidator {
		c.limits.raise(p.Peer, max(h.limits.frame, h.agreement.frameBytes()))
	}
}

func (c *Core) drop(p *peer, reason error) {
	if !p.dropped {
		p.dropped = true
		p.status = message.Status{}
		p.Drop(reason)
	}
}

// validatorsWhere is the set of validators whose links meet a condition.
func (c *Core) validatorsWhere(condition func(*peer) bool) (set quorum.Set) {
	for _, p := range c.peers {
		if p.index != notValidator && condition(p) {
			set = set.With(p.index)
		}
	}
	return set
}

// honestPeerBeyond says whether an honest validator is surely past a height.
func (c *Core) honestPeerBeyond(height int64) bool {
	return c.height.validators.IsWitness(c.validatorsWhere(func(p *peer) bool { return p.status.Height > height }))
}

// Receive takes one frame from a link.
func (c *Core) Receive(from link.Peer, _ link.Lane, frame []byte) {
	if at := slices.IndexFunc(c.peers, func(p *peer) bool { return p.Peer == from }); at >= 0 {
		c.receive(c.peers[at], frame)
	}
}

func (c *Core) receive(p *peer, frame []byte) {
	if p.dropped || c.err != nil {
		return
	}
	decoded, err := message.Decode(frame)
	switch m := decoded.(type) {
	case message.Status:
		err = c.receiveStatus(p, m)
	case message.Batch:
		err = c.receiveBatch(p, m, frame)
	case message.Precommit:
		err = c.receivePrecommit(p, m)
	case message.WantBodies:
		err = receiveWantBodies(p, m)
	case message.Bodies:
		err = c.receiveBodies(p, m)
	case message.WantBlocks:
		serveBlocks(c.BlockStore, p.Peer, frame)
	case message.Blocks:
		err = c.receiveBlocks(p, m)
	}
	if err != nil {
		c.drop(p, fmt.Errorf("bad consensus frame: %w", err))
	}
}

func (c *Core) receiveStatus(p *peer, status message.Status) error {
	if status.Height <= p.status.Height {
		return fmt.Errorf("it announced height %d after height %d", status.Height, p.status.Height)
	}
	p.status = status
	return nil
}

var errNoRoom = errors.New("it sent more than this node has announced room for")

func (c *Core) receiveBatch(p *peer, batch message.Batch, frame []byte) error {
	h := c.height
	switch {
	case batch.Height < h.number:
	case batch.Height > h.number+1:
		return errNoRoom
	case batch.Height > h.number && p.joinsNext:
		if p.earlyBytes += len(frame); p.earlyBytes > earlyBytes {
			return errNoRoom
		}
		p.earlyFrames = append(p.earlyFrames, frame)
	case batch.Height > h.number || p.index == notValidator:
		// It may be a validator that cannot sign its record yet, and it needs the link for blocks.
		if !p.warned {
			p.warned = true
			c.Logger.Warn("ignoring consensus messages from a peer that has not proved to be a validator",
				"peer", p.ID(), "height", batch.Height)
		}
	case batch.Session == h.session() && h.agreement != nil && p.index != h.self:
		for _, item := range batch.Items {
			c.receiveItem(p.index, item)
		}
	}
	return nil
}

func (c *Core) receiveItem(from int, item message.Item) {
	switch item := item.(type) {
	case message.Agreement:
		// A copy, since the ACS keeps some messages and each would keep its whole frame in memory.
		c.input(input{kind: inputMessage, number: from, data: slices.Clone(item)})
	case message.Proposal:
		c.receiveProposal(from, item)
	case message.Verdict:
		c.height.assembly.hear(from, item, c.height.validators.Len())
	}
}

func (c *Core) takeEarlyFrames(p *peer) {
	frames, precommit := p.earlyFrames, p.earlyPrecommit
	p.earlyFrames, p.earlyBytes, p.earlyPrecommit = nil, 0, nil
	for _, frame := range frames {
		c.receive(p, frame)
	}
	if precommit != nil {
		if err := c.receivePrecommit(p, *precommit); err != nil {
			c.drop(p, err)
		}
	}
}

// The kinds of misbehaviour that the engine names, beside the protocol's.
const (
	faultDoubleSign   = "double_sign"
	faultTwoProposals = "two_proposals"
	faultBadProposal  = "invalid_proposal"
	faultBadTime      = "precommit_before_block"
	faultBadExtension = "rejected_extension"
)

type accusation struct{ validator, kind string }

// accuse reports a kind of misbehaviour once a height for each validator.
func (c *Core) accuse(validator types.Address, kind string, detail error) {
	h := c.height
	key := accusation{string(validator), kind}
	if h.accused[key] {
		return
	}
	if h.accused == nil {
		h.accused = map[accusation]bool{}
	}
	h.accused[key] = true
	logger := c.Logger
	if detail != nil {
		logger = logger.With("detail", detail.Error())
	}
	logger.Warn("a validator misbehaved", "validator", validator.String(), "kind", kind, "height", h.number)
	if c.Hooks.Misbehaved != nil {
		c.Hooks.Misbehaved(validator, kind)
	}
}
