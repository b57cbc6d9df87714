package consensus

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/consensus/internal/ballots"
	"github.com/oortbft/oort/consensus/internal/limits"
	"github.com/oortbft/oort/internal/message"
)

var errNoRoom = errors.New("it sent more than this node has announced room for")

func (c *Core) receive(a arrival) {
	p, frame, err := a.from, a.frame, a.err
	if p.dropped || c.err != nil {
		return
	}
	wasted := 0
	news := true
	switch m := a.decoded.(type) {
	case message.Status:
		news, err = c.receiveStatus(p, m)
	case message.Batch:
		wasted, err = c.receiveBatch(p, m, frame)
	case message.Precommit:
		news, err = c.receivePrecommit(p, m)
	case message.WantBodies, message.WantPatch:
		if err = p.bodies.Asks(m); err == nil && c.voter != nil && p.index != notValidator {
			c.voter.noteLacks(p, m)
		}
	case message.Bodies:
		wasted, err = p.bodies.Answered(m, c.voter.bodies())
	case message.WantBlocks:
		p.client.Serve(c.BlockStore, frame, c.now())
	case message.Blocks:
		err = c.catchUp.Receive(&p.source, m, c.goal(), c.now())
	}
	if !news {
		wasted = len(frame)
	}
	if err != nil {
		p.drop(fmt.Errorf("bad consensus frame: %w", err))
	} else if wasted > 0 {
		p.client.Allowance.Waste(wasted, c.now())
	}
}

func (c *Core) receiveStatus(p *peer, status message.Status) (news bool, err error) {
	h, old := c.height, p.status
	if status.Height < old.Height || status.Height == 0 {
		return false, fmt.Errorf("it announced height %d after height %d", status.Height, old.Height)
	}
	if status.Height > old.Height {
		p.lag = c.reporter.attendance.Lag(status.Height, h.number, c.now())
	} else if status.Round < old.Round {
		return false, fmt.Errorf("it announced round %d after round %d", status.Round, old.Round)
	}
	p.status, p.source.Base, p.source.Height = status, status.Base, status.Height
	c.tellVoter(p)
	// Anybody can count upwards, so only what is near this node's own place is worth its cost.
	return status.Height > old.Height && status.Height <= h.number+1, nil
}

func (c *Core) tellVoter(p *peer) {
	if c.voter != nil && p.index != notValidator && p.isLevel(c.height) {
		c.voter.hearStatus(p.index, p.status)
	}
}

// receiveBatch returns how many of its bytes were no news.
func (c *Core) receiveBatch(p *peer, batch message.Batch, frame []byte) (wasted int, err error) {
	h, v := c.height, c.voter
	proposes := batch.Round == 0 && slices.ContainsFunc(batch.Items, message.Proposes)
	switch {
	case batch.Height > h.number+1:
		return 0, errNoRoom
	case batch.Height > h.number && p.joinsNext:
		if p.earlyBytes += len(frame); p.earlyBytes > limits.Early {
			return 0, errNoRoom
		}
		p.earlyFrames = append(p.earlyFrames, frame)
		return 0, nil
	case batch.Height < h.number:
		if proposes && batch.Height == h.number-1 && h.pace.HearLate(string(p.Validator()), c.now()) {
			return 0, nil
		}
	case batch.Height > h.number || p.index == notValidator:
		// It may be a validator that cannot sign its record yet, and it needs the link for blocks.
		if !p.warned {
			p.warned = true
			c.Logger.Warn("ignoring consensus messages from a peer that has not proved to be a validator", "peer", p.ID(), "height", batch.Height)
		}
	case batch.Session != h.session() || v == nil || p.index == h.self:
	case int(batch.Round) != v.round.number:
		if proposes && h.pace.Hear(p.index, c.now()) {
			return 0, nil
		}
	case len(batch.Items) > 0:
		for _, item := range batch.Items {
			news := false
			if int(batch.Round) == v.round.number { // an earlier item may have ended it
				if news, err = v.receive(p.index, item); err != nil {
					return 0, err
				}
			}
			if !news {
				wasted += item.Size()
			}
		}
		return wasted, nil
	}
	return len(frame), nil
}

// openPrecommit makes a vote of a precommit, and finds its box, if it is of a round that is being collected.
func (c *Core) openPrecommit(precommit message.Precommit) (box *ballots.Box, vote *types.Vote, err error) {
	h := c.height
	box, round := h.box, int32(0)
	switch {
	case precommit.Height == h.number && c.voter != nil:
		round = int32(c.voter.round.number)
	case precommit.Height == h.number:
	case precommit.Height == h.number-1 && h.last != nil:
		box, round = h.last.Box, h.last.Extended.Round
	default:
		return nil, nil, nil
	}
	if precommit.Index >= box.Set.Size() {
		return nil, nil, fmt.Errorf("it sent a precommit of validator %d, and there are %d", precommit.Index, box.Set.Size())
	}
	if precommit.Round < round-1 || precommit.Round-1 > round {
		return nil, nil, nil
	}
	vote, signed := box.Blank(precommitType, precommit.Round, precommit.Index, precommit.BlockID), precommit.Signature
	vote.Timestamp, vote.Signature, vote.Extension, vote.ExtensionSignature = signed.Timestamp, signed.Signature, signed.Extension, signed.ExtensionSignature
	return box, vote, nil
}

func (p *peer) signed(vote *types.Vote) bool {
	return bytes.Equal(p.Validator(), vote.ValidatorAddress)
}

func (c *Core) receivePrecommit(p *peer, precommit message.Precommit) (news bool, err error) {
	h := c.height
	switch {
	case precommit.Height > h.number+1:
		return false, errNoRoom
	case precommit.Height > h.number:
		news, p.earlyPrecommit = p.earlyPrecommit == nil, &precommit
		return news, nil
	}
	box, vote, err := c.openPrecommit(precommit)
	if vote == nil {
		return false, err
	}
	news, err = box.Add(vote, p.signed(vote))
	switch {
	case err != nil:
		return false, fmt.Errorf("precommit for height %d: %w", vote.Height, err)
	case !news:
	case box == h.box && c.voter != nil:
		c.voter.hearVote(vote)
		c.voter.absorb()
	default:
		if c.publish(vote); box != h.box && h.last.Add(vote) {
			h.pace.SignedLate(precommit.Index, c.now())
		}
	}
	return news, nil
}

// catchUpWith has what a peer has already said of the height just entered arrive again.
func (c *Core) catchUpWith(p *peer) {
	frames, precommit := p.earlyFrames, p.earlyPrecommit
	p.earlyFrames, p.earlyBytes, p.earlyPrecommit = nil, 0, nil
	for _, frame := range frames {
		c.arrive(p, frame)
	}
	if precommit != nil {
		c.arrive(p, message.Encode(*precommit))
	}
}
