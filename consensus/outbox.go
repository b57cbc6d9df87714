package consensus

import (
	"github.com/oortbft/oort/internal/message"
	"github.com/oortbft/oort/protocol"
)

// An outbox is all that this validator has said at a height. It is kept for links that come up later.
type outbox struct {
	letters []*letter
	logged  int // how many letters the log's last sync covers
}

type letter struct {
	to    int // a validator, or protocol.Everyone
	item  message.Item
	size  int
	frame []byte // a large item's own frame, shared by all links
}

func (o *outbox) add(to int, item message.Item) {
	o.letters = append(o.letters, &letter{to: to, item: item, size: item.Size() + message.BatchOverhead})
}

// sendState is how far through the outbox one link is.
type sendState struct {
	next      int
	held      []*letter // passed over for want of room
	sentEarly int       // bytes sent while the peer was a height behind
}

// flush syncs the log if there is news, and then sends each peer what it has room for.
func (c *Core) flush() {
	h := c.height
	if h.outbox.logged < len(h.outbox.letters) && !c.lingers() {
		if c.syncLog() {
			return
		}
		h.outbox.logged = len(h.outbox.letters)
	}
	var status []byte
	for _, p := range c.peers {
		if p.dropped {
			continue
		}
		if p.toldHeight < h.number {
			if status == nil {
				status = message.Encode(c.ownStatus())
			}
			p.toldHeight = h.number
			send(p, status)
		}
		if h.last != nil {
			sendPrecommit(p, h.last.ballots)
		}
		if p.index != notValidator && p.index != h.self {
			c.sendLetters(p)
		}
		sendPrecommit(p, h.ballots)
	}
}

func (c *Core) ownStatus() message.Status {
	h := c.height
	shown := func(hash []byte) []byte { return hash[:min(len(hash), message.MaxShownHash)] }
	base := c.BlockStore.Base()
	if base == 0 {
		base = h.number
	}
	return message.Status{
		Height: h.number, Base: base, Session: h.session(),
		AppHash: shown(h.state.AppHash), ResultsHash: shown(h.state.LastResultsHash),
	}
}

// sendPrecommit also serves a peer that has just committed that height: it still collects them.
func sendPrecommit(p *peer, b *ballots) {
	if b.own == nil || p.toldPrecommit >= b.height || (p.index == notValidator && !p.joinsNext) {
		return
	}
	if p.status.Height != 0 && b.height-1 <= p.status.Height && p.status.Height <= b.height+1 {
		p.toldPrecommit = b.height
		send(p, b.own)
	}
}

func (c *Core) sendLetters(p *peer) {
	h, state := c.height, &p.sending
	level := p.status.Height == h.number && p.status.Session == h.session()
	if !level && (p.status.Height == 0 || p.status.Height != h.number-1) {
		return
	}
	var due []*letter
	if level {
		due, state.held = state.held, nil
	}
	for _, l := range h.outbox.letters[state.next:h.outbox.logged] {
		switch {
		case l.to != protocol.Everyone && l.to != p.index:
		case level:
			due = append(due, l)
		case state.sentEarly+l.size <= earlyBytes:
			state.sentEarly += l.size
			due = append(due, l)
		default:
			state.held = append(state.held, l)
		}
	}
	state.next = h.outbox.logged
	h.pack(p, due)
}

// pack sends small letters together, and each large one in a frame of its own.
func (h *height) pack(p *peer, letters []*letter) {
	encode := func(items ...message.Item) []byte {
		return message.Encode(message.Batch{Height: h.number, Session: h.session(), Items: items})
	}
	var items []message.Item
	size := 0
	for _, l := range letters {
		if l.size > votesFrameBytes {
			if l.frame == nil {
				l.frame = encode(l.item)
			}
			send(p, l.frame)
			continue
		}
		if size+l.size > votesFrameBytes || len(items) == message.MaxBatchItems {
			send(p, encode(items...))
			items, size = nil, 0
		}
		items, size = append(items, l.item), size+l.size
	}
	if len(items) > 0 {
		send(p, encode(items...))
	}
}
