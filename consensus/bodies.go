package consensus

import (
	"errors"
	"slices"
	"time"

	"github.com/oortbft/oort/internal/link"
	"github.com/oortbft/oort/internal/message"
)

// A request for bodies is never cancelled, so a slow peer's answer still counts. Time only widens
// the search to more peers. Each link has one request open at most, and proposals queue for it, so that
// one whose bodies nobody has cannot keep the others from asking.

const (
	minAskInterval = 100 * time.Millisecond
	maxAskInterval = time.Second
)

type bodiesRequest struct {
	holding *holding
	hashes  []message.Hash
}

func (c *Core) askForBodies() {
	h := c.height
	for _, held := range h.proposals.holdings {
		if len(held.missing) == 0 || !c.reached(held.nextAsk) {
			continue
		}
		interval := min(max(minAskInterval, 2*c.patience.span())<<min(held.asks/2, 4), maxAskInterval)
		held.nextAsk = c.now().Add(interval)
		c.wakeAt(held.nextAsk)
		if source := c.bodySource(held); source != nil {
			c.askFor(held, source)
		}
		held.asks++
	}
}

// bodySource takes turns among those who should hold a proposal: its proposer, then its echoers.
// After them, any validator's mempool may help.
func (c *Core) bodySource(held *holding) *peer {
	h := c.height
	echoers := h.agreement.Echoers(held.proposer)
	var holders, others []*peer
	for _, p := range c.peers {
		switch {
		case p.index == notValidator || p.status.Height != h.number:
		case p.index == held.proposer:
			holders = slices.Insert(holders, 0, p)
		case echoers.Has(p.index) || h.proposals.sent[p.index] == held:
			holders = append(holders, p)
		default:
			others = append(others, p)
		}
	}
	if len(holders) == 0 || held.asks > len(holders) {
		holders = append(holders, others...)
	}
	if len(holders) == 0 {
		return nil
	}
	return holders[held.asks%len(holders)]
}

func (c *Core) askFor(held *holding, source *peer) {
	if source.bodiesAsked != nil {
		if !slices.Contains(source.bodiesQueue, held) {
			source.bodiesQueue = append(source.bodiesQueue, held)
		}
		return
	}
	// Proposals overlap, so a first request leaves out what others are already bringing.
	coming := map[message.Hash]bool{}
	for _, p := range c.peers {
		if p.bodiesAsked != nil && held.asks == 0 {
			for _, hash := range p.bodiesAsked.hashes {
				coming[hash] = true
			}
		}
	}
	var hashes []message.Hash
	for _, ref := range held.missing {
		if !coming[ref.Hash] && len(hashes) < message.MaxWantedBodies {
			coming[ref.Hash] = true
			hashes = append(hashes, ref.Hash)
		}
	}
	if len(hashes) > 0 {
		source.bodiesAsked = &bodiesRequest{held, hashes}
		send(source, message.Encode(message.WantBodies{Hashes: hashes}))
	}
}

func (c *Core) receiveBodies(p *peer, answer message.Bodies) error {
	if p.bodiesAsked == nil {
		return errors.New("it sent bodies that nobody asked for")
	}
	held, proposals := p.bodiesAsked.holding, c.height.proposals
	p.bodiesAsked = nil
	if slices.Contains(proposals.holdings, held) && proposals.take(held, answer.Bodies) {
		// It has proved useful, so ask it for the rest. The timer runs on, in case it only drips.
		p.bodiesQueue = append(p.bodiesQueue, held)
	}
	for p.bodiesAsked == nil && len(p.bodiesQueue) > 0 {
		next := p.bodiesQueue[0]
		p.bodiesQueue = p.bodiesQueue[1:]
		proposals.fill(next, c.Mempool)
		c.askFor(next, p)
	}
	return nil
}

// receiveWantBodies only notes the request, so that a flood of them gets one answer for each Advance.
func receiveWantBodies(p *peer, want message.WantBodies) error {
	if p.wantsBodies != nil {
		return errors.New("it asked for more bodies before it had an answer")
	}
	if p.index == notValidator {
		want.Hashes = nil // its request may have crossed its removal, so it still gets an answer
	}
	p.wantsBodies = &want
	return nil
}

func (c *Core) serveBodies() {
	for _, p := range c.peers {
		if want := p.wantsBodies; want != nil && !p.dropped {
			p.wantsBodies = nil
			p.Send(link.Bulk, message.Encode(message.Bodies{Bodies: c.findBodies(want.Hashes)}))
		}
	}
}

func (c *Core) findBodies(hashes []message.Hash) (bodies [][]byte) {
	size := 0
	for _, hash := range hashes {
		var data []byte
		if pinned := c.height.proposals.bodies[hash]; pinned != nil {
			data = pinned.data
		} else if tx, _, _, ok := c.Mempool.Lookup(hash); ok {
			data = tx
		} else {
			continue
		}
		if size += len(data); size > answerBytes && len(bodies) > 0 {
			break
		}
		bodies = append(bodies, data)
	}
	return bodies
}

// awaitsTxs says whether an arrival in the mempool could change anything.
func (c *Core) awaitsTxs() bool {
	h := c.height
	return h.agreement != nil && (h.agreement.proposedAt.IsZero() ||
		slices.ContainsFunc(h.proposals.holdings, func(held *holding) bool { return len(held.missing) > 0 }))
}
