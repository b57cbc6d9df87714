package consensus

import (
	"bytes"
	"fmt"

	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/consensus/internal/ballots"
	"github.com/oortbft/oort/consensus/internal/limits"
	"github.com/oortbft/oort/consensus/internal/peers"
	"github.com/oortbft/oort/internal/message"
)

// maxArrivals is the most small frames that wait, so that their votes can be verified together.
const maxArrivals = 256

// An inbox takes each frame to the room that it is for, and charges its sender for what is of no use.
type inbox struct {
	*rooms
	fetcher  *fetcher
	arrivals []arrival
	// opened is the last round of this height for which peers' early frames have been taken.
	opened int
}

// An arrival is a frame that has not been acted on.
type arrival struct {
	from    *peers.Peer
	frame   []byte
	decoded message.Message
	err     error
}

func (in *inbox) add(p *peers.Peer, frame []byte) {
	if p.IsDropped() {
		return
	}
	decoded, err := message.Decode(frame)
	in.arrivals = append(in.arrivals, arrival{p, frame, decoded, err})
	if len(frame) > limits.VotesFrame || len(in.arrivals) == maxArrivals {
		in.takeAll()
	}
}

// enter has what peers have already said of the height just entered arrive again.
func (in *inbox) enter() {
	in.opened = 0
	if in.voter != nil {
		in.opened = in.voter.Opened()
	}
	for _, p := range in.peers.All() {
		p.NextRound.Take()
		in.addAll(p, p.NextHeight.Take())
	}
	in.takeAll()
	for _, p := range in.peers.All() {
		in.tellVoter(p)
	}
}

// followRound does the same for a round that the voter has just opened.
func (in *inbox) followRound() {
	if in.voter.Opened() == in.opened {
		return
	}
	in.opened = in.voter.Opened()
	for _, p := range in.peers.All() {
		in.addAll(p, p.NextRound.Take())
	}
	in.takeAll()
}

func (in *inbox) addAll(p *peers.Peer, frames [][]byte) {
	for _, frame := range frames {
		in.add(p, frame)
	}
}

// takeAll acts on the waiting frames, in order.
func (in *inbox) takeAll() {
	arrivals := in.arrivals
	in.arrivals = nil
	if len(arrivals) > 1 {
		in.verifyTogether(arrivals)
	}
	for _, a := range arrivals {
		if a.from.IsDropped() {
			continue
		}
		wasted, err := in.take(a)
		if err != nil {
			a.from.Drop(fmt.Errorf("bad consensus frame: %w", err))
		} else if wasted > 0 {
			a.from.Account.Allowance.Waste(wasted, in.clock.Now())
		}
	}
}

// verifyTogether takes only validators' own votes, since one bad signature makes a whole batch slow.
func (in *inbox) verifyTogether(arrivals []arrival) {
	votes := map[*ballots.Box][]*types.Vote{}
	for _, a := range arrivals {
		if !a.from.IsValidator() {
			continue
		}
		switch m := a.decoded.(type) {
		case message.Precommit:
			if box, vote, _ := in.open(m); vote != nil && hasSigned(a.from, vote) {
				votes[box] = append(votes[box], vote)
			}
		case message.Batch:
			if prevote, ok := firstPrevote(m); ok && in.isCurrent(m) {
				box := in.height.Box
				votes[box] = append(votes[box], box.FromPrevote(a.from.Index, int(m.Round), prevote))
			}
		}
	}
	for box, expected := range votes {
		box.Expect(expected)
	}
}

func firstPrevote(batch message.Batch) (message.Prevote, bool) {
	for _, item := range batch.Items {
		if prevote, ok := item.(message.Prevote); ok {
			return prevote, true
		}
	}
	return message.Prevote{}, false
}

func hasSigned(p *peers.Peer, vote *types.Vote) bool {
	return bytes.Equal(p.Validator(), vote.ValidatorAddress)
}

// take returns how many of a frame's bytes were no news. An error ends the link.
func (in *inbox) take(a arrival) (wasted int, err error) {
	p, now := a.from, in.clock.Now()
	news := true
	switch m := a.decoded.(type) {
	case nil:
		return 0, a.err
	case message.Status:
		news, err = in.takeStatus(p, m)
	case message.Batch:
		return in.takeBatch(p, m, a.frame)
	case message.Precommit:
		news, err = in.takePrecommit(p, m, a.frame)
	case message.WantBodies, message.WantPatch:
		if !in.archive.serve(p, p.Account, a.frame, now) {
			err = p.NoteRequest(m)
		}
	case message.Bodies:
		return p.Bodies.Answered(m, in.voter.Store(), now)
	case message.WantBlocks:
		p.Account.Blocks.Serve(in.BlockStore, a.frame, now)
	case message.Blocks:
		err = in.fetcher.Receive(&p.Source, m, in.fetcher.goal(), now)
	}
	if !news {
		return len(a.frame), err
	}
	return 0, err
}

// serveBodies answers each peer's request for the current height.
func (in *inbox) serveBodies() {
	store := in.voter.Store()
	for _, p := range in.peers.All() {
		p.Bodies.TurnTo(store)
		request := p.TakeRequest()
		switch {
		case request == nil || p.IsDropped():
		case store == nil || !p.IsValidator():
			// It may have crossed its sender's removal from the set, so it still gets an answer.
			p.Account.Bodies.Serve(request, nil, in.clock.Now())
		default:
			in.voter.NoteRequest(p.Queue, request)
			p.Account.Bodies.Serve(request, store, in.clock.Now())
		}
	}
}

func (in *inbox) takeStatus(p *peers.Peer, status message.Status) (news bool, err error) {
	old := p.Source.Height
	if err := p.SetStatus(status); err != nil {
		return false, err
	}
	in.tellVoter(p)
	// Anybody can count upwards, so only what is near this node's own place is worth its cost.
	return p.Source.Height > old && status.Height <= in.height.Number+1, nil
}

func (in *inbox) tellVoter(p *peers.Peer) {
	if in.voter != nil && p.IsValidator() && p.IsLevel(in.height) {
		in.voter.HearStatus(p.Index, p.Status)
	}
}

func (in *inbox) isThisHeights(batch message.Batch) bool {
	return in.voter != nil && batch.Height == in.height.Number && batch.Session == in.height.Session()
}

// isCurrent says whether a batch is of the round that this validator is in.
func (in *inbox) isCurrent(batch message.Batch) bool {
	return in.isThisHeights(batch) && int(batch.Round) == in.voter.Round()
}

func (in *inbox) takeBatch(p *peers.Peer, batch message.Batch, frame []byte) (wasted int, err error) {
	h := in.height
	switch {
	case batch.Height > h.Number+1:
		return 0, peers.ErrNoRoom
	case batch.Height > h.Number && p.JoinsNext:
		return 0, p.NextHeight.KeepBatch(frame)
	case batch.Height > h.Number || (batch.Height == h.Number && !p.IsValidator()):
		// It may be a validator that cannot sign its record yet, and it needs the link for blocks.
		if p.WarnsOnce(peers.Unproven) {
			in.Logger.Warn("ignoring consensus messages from a peer that has not proved to be a validator",
				"peer", p.ID(), "height", batch.Height)
		}
		return len(frame), nil
	case in.isThisHeights(batch) && int(batch.Round) == in.opened+1:
		return 0, p.NextRound.KeepBatch(frame)
	case !in.isCurrent(batch) || p.Index == h.Self || len(batch.Items) == 0:
		return len(frame), nil
	}
	for _, item := range batch.Items {
		news := false
		if in.isCurrent(batch) { // an earlier item may have ended the round
			news, err = in.voter.Receive(p.Index, item)
		}
		if err != nil {
			return 0, err
		}
		if !news {
			wasted += item.Size()
		}
	}
	return wasted, nil
}

// open makes a vote of a precommit, and finds its box, if it is of a round that is being collected.
func (in *inbox) open(precommit message.Precommit) (*ballots.Box, *types.Vote, error) {
	h := in.height
	box, round := h.Box, int32(0)
	switch {
	case precommit.Height == h.Number && in.voter != nil:
		round = int32(in.voter.Round())
	case precommit.Height == h.Number:
	case precommit.Height == h.Number-1 && h.Last != nil:
		box, round = h.Last.Box, h.Last.Extended.Round
	default:
		return nil, nil, nil
	}
	vote, err := box.FromPrecommit(precommit)
	if err != nil || precommit.Round < round-1 || precommit.Round-1 > round {
		return nil, nil, err
	}
	return box, vote, nil
}

func (in *inbox) takePrecommit(p *peers.Peer, precommit message.Precommit, frame []byte) (news bool, err error) {
	h := in.height
	switch {
	case precommit.Height > h.Number+1:
		return false, peers.ErrNoRoom
	case precommit.Height > h.Number:
		return p.NextHeight.KeepPrecommit(frame), nil
	}
	box, vote, err := in.open(precommit)
	if vote == nil {
		return false, err
	}
	news, err = box.Add(vote, hasSigned(p, vote))
	switch {
	case err != nil:
		return false, fmt.Errorf("precommit for height %d: %w", vote.Height, err)
	case !news:
	case box == h.Box && in.voter != nil:
		in.voter.HearPrecommit(vote)
	case box == h.Box:
		in.report.Vote(vote)
	default:
		in.report.Vote(vote)
		if h.Last.Add(vote) && in.clock.Now().Sub(h.Entered) <= in.pace.Waits.ForPrecommits() {
			h.Last.Punctual = h.Last.Signers
		}
	}
	return news, nil
}
