package outbound

import (
	"time"

	"github.com/oortbft/oort/consensus/internal/limits"
	"github.com/oortbft/oort/internal/link"
	"github.com/oortbft/oort/internal/message"
	"github.com/oortbft/oort/protocol"
)

// A Queue is how far one link has got through all that this node has to say.
type Queue struct {
	link link.Peer

	status    message.Status
	statusAt  time.Time
	precommit int // the serial of the last that was sent
	progress  progress

	missedSignatures, missedTxs missedSources
}

// progress is how far through an outbox a link is.
type progress struct {
	height    int64
	round     int32
	next      int
	held      []*envelope // passed over for want of room
	sentEarly int         // bytes of this height that were sent since the peer was last level
}

// NewQueue has sent nothing.
func NewQueue(link link.Peer) *Queue { return &Queue{link: link} }

// SendStatus sends this node's status if it is news, or if again is set.
func (q *Queue) SendStatus(status message.Status, again bool, now time.Time) {
	old := q.status
	moved := status.Height != old.Height || status.Round != old.Round
	if again || moved || status.GivenUp != old.GivenUp || status.Stored != old.Stored {
		q.status, q.statusAt = status, now
		limits.Send(q.link, message.Encode(status))
	}
}

// StatusSentAt is when the last status was sent.
func (q *Queue) StatusSentAt() time.Time { return q.statusAt }

// SendPrecommits sends those of heights below a limit that are news, and that the peer has room for.
func (q *Queue) SendPrecommits(own *Precommits, below int64, theirs message.Status) {
	for _, p := range own.latest {
		if p.serial > q.precommit && p.height < below && p.fits(theirs) {
			q.precommit = p.serial
			limits.Send(q.link, p.frame)
		}
	}
}

// SendOutbox sends a validator what it is due of a round: all once it has opened that round, and the start of it
// while it is one round or height behind.
func (q *Queue) SendOutbox(o *Outbox, validator int, theirs message.Status) {
	own, p := o.header, &q.progress
	if p.height != own.Height {
		*p = progress{height: own.Height}
	}
	if p.round != own.Round {
		*p = progress{height: own.Height, round: own.Round, sentEarly: p.sentEarly}
	}
	sameHeight := theirs.Height == own.Height && theirs.Session == own.Session
	isLevel := sameHeight && theirs.Round == own.Round
	isRoundBehind := sameHeight && theirs.Round == own.Round-1
	isHeightBehind := own.Round <= 1 && theirs.Height > 0 && theirs.Height == own.Height-1
	if !isLevel && !isRoundBehind && !isHeightBehind {
		return
	}
	var due []*envelope
	if isLevel {
		due, p.held, p.sentEarly = p.held, nil, 0
	}
	for _, e := range o.envelopes[p.next:] {
		if e.to != protocol.Everyone && e.to != validator {
			continue
		}
		e = o.adapt(e, q)
		switch {
		case isLevel:
			due = append(due, e)
		case p.sentEarly+e.size <= limits.Early:
			p.sentEarly += e.size
			due = append(due, e)
		default:
			p.held = append(p.held, e)
		}
	}
	p.next = len(o.envelopes)
	if len(due) == 0 {
		return
	}
	for _, frame := range o.pack(due) {
		limits.Send(q.link, frame)
	}
}

// NoteRequest remembers the sources of what the peer has asked for of an outbox's proposal.
func (q *Queue) NoteRequest(o *Outbox, request message.Message) {
	if o.proposal != nil {
		o.proposal.noteRequest(q, request)
	}
}
