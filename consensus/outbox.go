package consensus

import (
	"cmp"
	"slices"
	"time"

	"github.com/oortbft/oort/consensus/internal/limits"
	"github.com/oortbft/oort/internal/message"
	"github.com/oortbft/oort/protocol"
)

// heartbeat is how often a node repeats its status while a height is slow, so that its peers can tell
// whom they do not hear.
const heartbeat = 2 * time.Second

// An outbox is all that this validator has said in a round. It is kept for links that come up later.
type outbox struct {
	letters []*letter
	// needsSync says that a letter rests on what the log has not made durable.
	needsSync bool
	// The last letters to be packed, and their frames: most peers are due the same.
	packed []*letter
	frames [][]byte
}

type letter struct {
	to    int // a validator, or protocol.Everyone
	item  message.Item
	size  int
	frame []byte // a large item's own frame, shared by all links
	// tailor may be nil. It returns what a peer is to get in place of the item, if anything.
	tailor func(*peer) message.Item
}

func (o *outbox) add(to int, item message.Item) *letter {
	l := newLetter(to, item)
	o.letters = append(o.letters, l)
	return l
}

func newLetter(to int, item message.Item) *letter {
	return &letter{to: to, item: item, size: item.Size() + message.BatchOverhead}
}

func (l *letter) cutFor(p *peer) *letter {
	if l.tailor != nil {
		if item := l.tailor(p); item != nil {
			return newLetter(p.index, item)
		}
	}
	return l
}

// told is what one link has been sent.
type told struct {
	status    message.Status
	statusAt  time.Time
	precommit ownPrecommit
	progress
}

// progress is how far through an outbox a link is.
type progress struct {
	height    int64
	round     int
	next      int
	held      []*letter // passed over for want of room
	sentEarly int       // bytes sent while the peer was a height behind
}

// flush syncs the log if there is news that rests on it, and then sends each peer what it has room for.
func (c *Core) flush() {
	h, v := c.height, c.voter
	if c.err != nil || (v != nil && (v.round.outbox.needsSync || v.position != v.machine.Position()) && !v.sync()) {
		return
	}
	status := c.ownStatus()
	for _, p := range c.peers.all {
		if p.dropped {
			continue
		}
		c.sendStatus(p, status)
		if h.last != nil {
			p.sendPrecommit(h.last.precommit)
		}
		if v != nil && p.index != notValidator && p.index != h.self {
			p.sendLetters(h, v.round)
		}
		p.sendPrecommit(h.precommit)
	}
}

func (c *Core) ownStatus() message.Status {
	h := c.height
	shown := func(hash []byte) []byte { return hash[:min(len(hash), message.MaxShownHash)] }
	status := message.Status{
		Height: h.number, Base: c.BlockStore.Base(), Session: h.session(),
		AppHash: shown(h.state.AppHash), ResultsHash: shown(h.state.LastResultsHash),
	}
	if status.Base == 0 {
		status.Base = h.number
	}
	if v := c.voter; v != nil {
		status.Round, status.GivenUp = int32(v.position.Opened), int32(v.position.GivenUp)
	}
	return status
}

func (c *Core) sendStatus(p *peer, status message.Status) {
	h, old := c.height, p.told.status
	beats := !h.started.IsZero() && p.index != notValidator && c.reached(h.started.Add(heartbeat)) && c.reached(p.told.statusAt.Add(heartbeat))
	if beats || status.Height != old.Height || status.Round != old.Round || status.GivenUp != old.GivenUp {
		status.Lag = p.lag
		p.told.status, p.told.statusAt = status, c.now()
		limits.Send(p, message.Encode(status))
		if beats {
			c.wakeAt(c.now().Add(heartbeat))
		}
	}
}

// sendPrecommit also serves a peer that has just committed that height: it still collects them.
func (p *peer) sendPrecommit(own ownPrecommit) {
	old := p.told.precommit
	isNew := cmp.Or(cmp.Compare(own.height, old.height), cmp.Compare(own.round, old.round), cmp.Compare(own.renewals, old.renewals)) > 0
	if own.frame == nil || !isNew || (p.index == notValidator && !p.joinsNext) {
		return
	}
	hasRoom := false
	switch p.status.Height {
	case 0:
	case own.height - 1:
		hasRoom = own.round <= 1
	case own.height:
		hasRoom = own.round-1 <= p.status.Round
	case own.height + 1:
		hasRoom = true
	}
	if hasRoom {
		p.told.precommit = own
		limits.Send(p, own.frame)
	}
}

func (p *peer) sendLetters(h *height, r *round) {
	state := &p.told.progress
	if state.height != h.number || state.round != r.number {
		*state = progress{height: h.number, round: r.number}
	}
	level := p.isLevel(h) && int(p.status.Round) == r.number
	if !level && (r.number > 0 || p.status.Height == 0 || p.status.Height != h.number-1) {
		return
	}
	var due []*letter
	if level {
		due, state.held = state.held, nil
	}
	for _, l := range r.outbox.letters[state.next:] {
		if l.to != protocol.Everyone && l.to != p.index {
			continue
		}
		switch l = l.cutFor(p); {
		case level:
			due = append(due, l)
		case state.sentEarly+l.size <= limits.Early:
			state.sentEarly += l.size
			due = append(due, l)
		default:
			state.held = append(state.held, l)
		}
	}
	if state.next = len(r.outbox.letters); len(due) == 0 {
		return
	}
	if o := &r.outbox; !slices.Equal(due, o.packed) {
		o.packed, o.frames = due, pack(message.Batch{Height: h.number, Session: h.session(), Round: int32(r.number)}, due)
	}
	for _, frame := range r.outbox.frames {
		limits.Send(p, frame)
	}
}

// pack puts small letters together, and each large one in a frame of its own.
func pack(batch message.Batch, letters []*letter) (frames [][]byte) {
	encode := func(items ...message.Item) []byte {
		batch.Items = items
		return message.Encode(batch)
	}
	var items []message.Item
	size := 0
	for _, l := range letters {
		if l.size > limits.VotesFrame {
			if l.frame == nil {
				l.frame = encode(l.item)
			}
			frames = append(frames, l.frame)
			continue
		}
		if size+l.size > limits.VotesFrame || len(items) == message.MaxBatchItems {
			frames, items, size = append(frames, encode(items...)), nil, 0
		}
		items, size = append(items, l.item), size+l.size
	}
	if len(items) > 0 {
		frames = append(frames, encode(items...))
	}
	return frames
}
