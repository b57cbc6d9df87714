package evidence

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/internal/beat"
	"github.com/oortbft/oort/internal/link"
	"github.com/oortbft/oort/internal/panics"
)

const (
	maxFrameBytes = 1 + maxItemBytes
	roundBeats    = 2
	roundInterval = roundBeats * beat.Interval
	// A peer's lane rests after each item, and for longer after one that fails, since checking one
	// can take many signatures.
	restAfterItem    = 10 * time.Millisecond
	restAfterInvalid = 250 * time.Millisecond
)

// The first byte of a frame.
const (
	kindItem  byte = iota // followed by CometBFT's encoding of the evidence
	kindDone              // do not send that item again
	kindLater             // this node has not reached its height, or has no room
)

var errUnasked = errors.New("a frame on the evidence lane is neither evidence nor an answer to any")

// Gossip is the link.Handler of the Evidence lane. It sends each pending item to each peer, one at a
// time, and again later if the peer cannot take it yet.
type Gossip struct {
	pool *Pool
	// adding gives all peers together one core at most.
	adding sync.Mutex

	mu    sync.Mutex
	peers map[link.Peer]*sender
}

// A sender is the goroutine that sends to one peer.
type sender struct {
	stop    context.CancelFunc
	answers chan byte
}

// NewGossip spreads what is in pool, and adds what peers send.
func NewGossip(pool *Pool) *Gossip {
	return &Gossip{pool: pool, peers: map[link.Peer]*sender{}}
}

// PeerUp implements link.Handler.
func (g *Gossip) PeerUp(peer link.Peer) {
	ctx, stop := context.WithCancel(context.Background())
	s := &sender{stop: stop, answers: make(chan byte, 1)}
	g.mu.Lock()
	defer g.mu.Unlock()
	g.peers[peer] = s
	go g.send(ctx, peer, s.answers)
}

// PeerDown implements link.Handler.
func (g *Gossip) PeerDown(peer link.Peer) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.peers[peer].stop()
	delete(g.peers, peer)
}

// FrameLimit implements link.Handler.
func (g *Gossip) FrameLimit(link.Peer, link.Lane) int { return maxFrameBytes }

func (g *Gossip) send(ctx context.Context, peer link.Peer, answers <-chan byte) {
	var done map[*held]bool
	for ctx.Err() == nil {
		stillDone := map[*held]bool{}
		for _, item := range g.pool.snapshot() {
			stillDone[item] = done[item] || ctx.Err() != nil || deliver(ctx, peer, item.encoded, answers)
		}
		done = stillDone
		select {
		case <-ctx.Done():
		case <-time.After(beat.Until(roundBeats)):
		}
	}
}

// deliver says whether the item need not be sent to this peer again.
func deliver(ctx context.Context, peer link.Peer, encoded []byte, answers <-chan byte) bool {
	peer.Send(link.Evidence, append([]byte{kindItem}, encoded...))
	select {
	case answer := <-answers:
		return answer == kindDone
	case <-ctx.Done():
		return false
	}
}

// Receive implements link.Handler.
func (g *Gossip) Receive(peer link.Peer, _ link.Lane, frame []byte) {
	if len(frame) > 1 && frame[0] == kindItem {
		answer, rest, err := g.add(frame[1:])
		if err != nil {
			peer.Drop(fmt.Errorf("reading its evidence: %w", err))
			return
		}
		time.Sleep(rest)
		peer.Send(link.Evidence, []byte{answer})
		return
	}
	g.mu.Lock()
	answers := g.peers[peer].answers
	g.mu.Unlock()
	if len(frame) == 1 && (frame[0] == kindDone || frame[0] == kindLater) {
		select {
		case answers <- frame[0]:
			return
		default:
		}
	}
	peer.Drop(errUnasked)
}

// add returns an error only for what no honest peer sends. Evidence that fails here may have been
// valid there: it can expire on the way, or be older than this node's blocks.
func (g *Gossip) add(encoded []byte) (answer byte, rest time.Duration, err error) {
	item, err := decodeItem(encoded)
	if err != nil {
		return 0, 0, err
	}
	if item.Height() > g.pool.checker.State().LastBlockHeight {
		return kindLater, restAfterItem, nil
	}
	g.adding.Lock()
	defer g.adding.Unlock()
	switch refusal := g.pool.AddEvidence(item); {
	case refusal == nil:
		return kindDone, restAfterItem, nil
	case errors.Is(refusal, errFull):
		return kindLater, restAfterInvalid, nil
	default:
		g.pool.logger.Debug("Did not take a peer's evidence", "height", item.Height(), "err", refusal)
		return kindDone, restAfterInvalid, nil
	}
}

func encodeItem(item types.Evidence) ([]byte, error) {
	message, err := types.EvidenceToProto(item)
	if err != nil {
		return nil, err
	}
	return message.Marshal()
}

func decodeItem(encoded []byte) (_ types.Evidence, err error) {
	defer panics.Into(&err) // CometBFT's evidence code panics on some malformed input
	var message cmtproto.Evidence
	if err := message.Unmarshal(encoded); err != nil {
		return nil, err
	}
	item, err := types.EvidenceFromProto(&message)
	if err != nil {
		return nil, err
	}
	return item, item.ValidateBasic()
}
