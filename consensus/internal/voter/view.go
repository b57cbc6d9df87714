package voter

import (
	"time"

	"github.com/oortbft/oort/consensus/internal/peers"
	"github.com/oortbft/oort/internal/message"
	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/quorum"
	"github.com/oortbft/oort/protocol/rounds"
)

// A View is where this validator stands, for its operator.
type View struct {
	Step string
	// Block is the hash of the one that it has voted for in this round, and Locked that of its lock's.
	Block, Locked []byte
	Needs         []protocol.Need
}

// View takes a validator for unheard if it has said nothing for so long.
func (v *Voter) View(silence time.Duration) View {
	request, _ := v.machine.Request()
	view := View{Block: blockHash(request.Block), Locked: blockHash(v.machine.Lock())}
	_, agreed := v.machine.Agreed()
	switch {
	case request.Kind == rounds.Precommit:
		view.Step = "precommitting"
	case request.Kind == rounds.Prevote:
		view.Step = "prevoting"
	case agreed:
		view.Step = "assembling"
	case v.started.IsZero():
		view.Step = "idle"
	default:
		view.Step = "agreeing"
	}
	if !v.started.IsZero() {
		view.Needs = v.needs(silence)
	}
	return view
}

// Lead is the validator whose proposal this one expects to come first in round 0.
func (v *Voter) Lead() int { return v.proposals.lead() }

func blockHash(block rounds.Name) []byte {
	id, err := message.DecodeBlockID([]byte(block))
	if err != nil {
		return nil
	}
	return id.Hash
}

// needs blames only those who cannot be heard, if the rest are no quorum: those are waiting for them too.
func (v *Voter) needs(silence time.Duration) []protocol.Need {
	h, now := v.height, v.Clock.Now()
	heard := v.Peers.Where(func(p *peers.Peer) bool { return p.HeardAt.After(v.started) && now.Sub(p.HeardAt) < silence })
	heard = heard.Intersect(v.Peers.Linked()).With(h.Self)
	needs := v.machine.Waiting()
	if len(needs) == 0 && v.machine.NeedsVote() {
		needs = []protocol.Need{{What: "proposals", From: quorum.SetOf(v.Lead())}}
		if !h.Validators.IsQuorum(v.Peers.Linked()) {
			needs[0].From = h.Validators.All()
		}
	}
	if h.Validators.IsQuorum(heard) {
		return needs
	}
	for i, need := range needs {
		if unheard := need.From.Minus(heard); !unheard.IsEmpty() {
			needs[i].From = unheard
		}
	}
	return needs
}
