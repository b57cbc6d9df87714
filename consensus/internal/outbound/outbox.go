// Package outbound decides what this validator sends to whom, and when a peer has room for it.
package outbound

import (
	"slices"

	"github.com/oortbft/oort/consensus/internal/limits"
	"github.com/oortbft/oort/internal/message"
	"github.com/oortbft/oort/protocol"
)

// An Outbox is all that this validator has said in a round. It is kept for links that come up later.
type Outbox struct {
	header    message.Batch
	envelopes []*envelope
	proposal  *Proposal // nil until it is added
	// The last envelopes to be packed, and their frames: most peers are due the same.
	packed []*envelope
	frames [][]byte
}

type envelope struct {
	to   int // a validator, or protocol.Everyone
	item message.Item
	size int
	// frame is a large item's own, shared by all links.
	frame []byte
}

func newEnvelope(to int, item message.Item) *envelope {
	return &envelope{to: to, item: item, size: item.Size() + message.BatchOverhead}
}

// NewOutbox is empty.
func NewOutbox(height int64, session message.Session, round int) *Outbox {
	return &Outbox{header: message.Batch{Height: height, Session: session, Round: int32(round)}}
}

// Add has an item sent to a validator, or to protocol.Everyone.
func (o *Outbox) Add(to int, item message.Item) {
	o.envelopes = append(o.envelopes, newEnvelope(to, item))
}

// AddProposal has this validator's proposal sent to everyone.
func (o *Outbox) AddProposal(p *Proposal) {
	o.proposal = p
	o.Add(protocol.Everyone, p.common())
}

// adapt returns what one peer is to get in place of an envelope.
func (o *Outbox) adapt(e *envelope, q *Queue) *envelope {
	if message.Proposes(e.item) {
		if item := o.proposal.forPeer(q); item != nil {
			return newEnvelope(e.to, item)
		}
	}
	return e
}

// pack puts small items together, and each large one in a frame of its own.
func (o *Outbox) pack(envelopes []*envelope) [][]byte {
	if slices.Equal(envelopes, o.packed) {
		return o.frames
	}
	o.packed, o.frames = envelopes, nil
	var items []message.Item
	size := 0
	for _, e := range envelopes {
		if e.size > limits.VotesFrame {
			if e.frame == nil {
				e.frame = o.encode(e.item)
			}
			o.frames = append(o.frames, e.frame)
			continue
		}
		if size+e.size > limits.VotesFrame || len(items) == message.MaxBatchItems {
			o.frames = append(o.frames, o.encode(items...))
			items, size = nil, 0
		}
		items = append(items, e.item)
		size += e.size
	}
	if len(items) > 0 {
		o.frames = append(o.frames, o.encode(items...))
	}
	return o.frames
}

func (o *Outbox) encode(items ...message.Item) []byte {
	batch := o.header
	batch.Items = items
	return message.Encode(batch)
}
