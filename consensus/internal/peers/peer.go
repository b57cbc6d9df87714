// Package peers keeps what the engine knows of each link, and answers questions about the validators behind them.
package peers

import (
	"errors"
	"fmt"
	"time"

	"github.com/oortbft/oort/consensus/internal/bodies"
	"github.com/oortbft/oort/consensus/internal/catchup"
	"github.com/oortbft/oort/consensus/internal/chain"
	"github.com/oortbft/oort/consensus/internal/limits"
	"github.com/oortbft/oort/consensus/internal/outbound"
	"github.com/oortbft/oort/internal/link"
	"github.com/oortbft/oort/internal/message"
)

// ErrNoRoom is the reason to drop a peer that runs ahead of this node.
var ErrNoRoom = errors.New("it sent more than this node has announced room for")

// A Peer is one link.
type Peer struct {
	link.Peer
	// Index is in the current validator set, and JoinsNext says whether it is in the next height's.
	Index     int
	JoinsNext bool
	Status    message.Status
	HeardAt   time.Time

	Account *Account
	Source  catchup.Source
	Bodies  bodies.Link
	Queue   *outbound.Queue

	NextHeight, NextRound Early

	dropped bool
	warned  [warningCount]bool
	request message.Message // for bodies, until it is answered
}

// IsValidator says whether it has proved to be one of the current height's.
func (p *Peer) IsValidator() bool { return p.Index != chain.NotValidator }

// Drop takes the link down, once, and forgets what the peer has claimed.
func (p *Peer) Drop(reason error) {
	if !p.dropped {
		p.dropped, p.Status, p.Source.Height = true, message.Status{}, 0
		p.Peer.Drop(reason)
	}
}

// IsDropped says whether Drop has been called.
func (p *Peer) IsDropped() bool { return p.dropped }

// SetStatus takes the peer's announcement, which may not go backwards.
func (p *Peer) SetStatus(status message.Status) error {
	old := p.Status
	if status.Height < old.Height || status.Height == 0 {
		return fmt.Errorf("it announced height %d after height %d", status.Height, old.Height)
	}
	if status.Height == old.Height && status.Round < old.Round {
		return fmt.Errorf("it announced round %d after round %d", status.Round, old.Round)
	}
	p.Status = status
	p.Source.Base, p.Source.Height = status.Base, status.Height
	if status.Stored {
		p.Source.Height++
	}
	return nil
}

// IsLevel says whether the peer is deciding a height, and on the same state.
func (p *Peer) IsLevel(h *chain.Height) bool {
	return p.Status.Height == h.Number && p.Status.Session == h.Session()
}

// NoteRequest keeps a request for bodies until TakeRequest, so that a flood of them gets few answers.
func (p *Peer) NoteRequest(request message.Message) error {
	if p.request != nil {
		return errors.New("it asked for more bodies before it had an answer")
	}
	p.request = request
	return nil
}

// TakeRequest returns the request that is to be answered, or nil.
func (p *Peer) TakeRequest() message.Message {
	request := p.request
	p.request = nil
	return request
}

// Early is what a peer has sent for a height or round that this node has yet to reach.
type Early struct {
	frames    [][]byte
	bytes     int
	precommit []byte
}

// KeepBatch holds a batch's frame, as far as there is room.
func (e *Early) KeepBatch(frame []byte) error {
	e.bytes += len(frame)
	if e.bytes > limits.Early {
		return ErrNoRoom
	}
	e.frames = append(e.frames, frame)
	return nil
}

// KeepPrecommit holds the last precommit's, and says whether it is the first.
func (e *Early) KeepPrecommit(frame []byte) (first bool) {
	first = e.precommit == nil
	e.precommit = frame
	return first
}

// Take returns the frames that have been held, and makes room again.
func (e *Early) Take() [][]byte {
	frames := e.frames
	if e.precommit != nil {
		frames = append(frames, e.precommit)
	}
	*e = Early{}
	return frames
}

// A Warning is something that is logged once for a link.
type Warning int

// The warnings.
const (
	Unproven Warning = iota
	Throttled
	warningCount
)

// WarnsOnce says whether a warning is yet to be logged, and takes it for logged.
func (p *Peer) WarnsOnce(warning Warning) bool {
	first := !p.warned[warning]
	p.warned[warning] = true
	return first
}
