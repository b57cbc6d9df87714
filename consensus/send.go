package consensus

import (
	"cmp"
	"time"

	"github.com/oortbft/oort/consensus/internal/outbound"
	"github.com/oortbft/oort/consensus/internal/peers"
	"github.com/oortbft/oort/internal/message"
)

// heartbeat is how often a validator repeats its status while a height is slow, so that its peers can tell
// whom they do not hear.
const heartbeat = 2 * time.Second

// send syncs the log if there is news that rests on it, and then sends each peer what it has room for.
func (r *rooms) send() error {
	h, status := r.height, r.ownStatus()
	var outbox *outbound.Outbox
	if r.voter != nil {
		position, said, err := r.voter.Outbound()
		if err != nil {
			return err
		}
		status.Round, status.GivenUp, outbox = int32(position.Opened), int32(position.GivenUp), said
	}
	for _, p := range r.peers.All() {
		if p.IsDropped() {
			continue
		}
		// Validators have the precommits, and need not be told that a block is stored.
		status.Stored = !p.IsValidator() && r.archive.has(h.Number)
		p.Queue.SendStatus(status, r.isHeartbeatDue(p), r.clock.Now())
		if !p.IsValidator() && !p.JoinsNext {
			continue
		}
		// The last height's precommit goes before a proposal that may need it, and this height's after the prevote.
		p.Queue.SendPrecommits(&r.precommits, h.Number, p.Status)
		if outbox != nil && p.IsValidator() && p.Index != h.Self {
			p.Queue.SendOutbox(outbox, p.Index, p.Status)
		}
		p.Queue.SendPrecommits(&r.precommits, h.Number+1, p.Status)
	}
	return nil
}

func (r *rooms) ownStatus() message.Status {
	h := r.height
	shown := func(hash []byte) []byte { return hash[:min(len(hash), message.MaxShownHash)] }
	return message.Status{
		Height:      h.Number,
		Base:        cmp.Or(r.BlockStore.Base(), h.Number),
		Session:     h.Session(),
		AppHash:     shown(h.State.AppHash),
		ResultsHash: shown(h.State.LastResultsHash),
	}
}

func (r *rooms) isHeartbeatDue(p *peers.Peer) bool {
	started := r.started()
	if started.IsZero() || !p.IsValidator() {
		return false
	}
	due := r.clock.Reached(started.Add(heartbeat)) && r.clock.Reached(p.Queue.StatusSentAt().Add(heartbeat))
	if due {
		r.clock.WakeAt(r.clock.Now().Add(heartbeat))
	}
	return due
}
