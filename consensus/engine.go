package consensus

import (
	"context"
	"crypto/rand"
	"sync"
	"time"

	"github.com/oortbft/oort/consensus/internal/limits"
	"github.com/oortbft/oort/internal/link"
	"github.com/oortbft/oort/internal/message"
)

const (
	// inboxEvents bounds the events waiting for the engine, and those it takes between two syncs.
	inboxEvents = 256
	// peerFrames is how many of them may be one peer's, so that a flood delays the others little.
	peerFrames = 16
	// blockServers is how many requests for blocks are answered at a time.
	blockServers = 2
	// maxRest keeps a throttled link from being slow to close.
	maxRest = 5 * time.Second
)

// An Engine runs consensus on one goroutine. It is the link.Handler for lanes Votes and Bulk.
type Engine struct {
	core    *Core
	inbox   chan func()
	servers chan struct{}
	stopped chan struct{}

	mutex   sync.RWMutex
	waiting map[link.Peer]chan struct{} // a token for each of the peer's frames in the inbox
}

// New prepares an engine. It reads the log but sends nothing until Run.
func New(config Config, parts Parts) (*Engine, error) {
	core, err := NewCore(config, parts, time.Now, rand.Reader)
	if err != nil {
		return nil, err
	}
	return &Engine{
		core:    core,
		inbox:   make(chan func(), inboxEvents),
		servers: make(chan struct{}, blockServers),
		stopped: make(chan struct{}),
		waiting: map[link.Peer]chan struct{}{},
	}, nil
}

// Run decides blocks until the context ends, and then returns nil. An error means that the node
// cannot go on. Run may be called once.
func (e *Engine) Run(ctx context.Context) error {
	defer close(e.stopped)
	defer e.core.Close()
	timer := time.NewTimer(0)
	defer timer.Stop()
	for ctx.Err() == nil {
		wake, err := e.core.Advance()
		if err != nil {
			return err
		}
		timer.Stop()
		if !wake.IsZero() {
			timer.Reset(time.Until(wake))
		}
		var txs <-chan struct{}
		if e.core.awaitsTxs() {
			txs = e.core.Mempool.TxsAvailable()
		}
		select {
		case <-ctx.Done():
		case <-timer.C:
		case <-txs:
		case event := <-e.inbox:
			event()
		}
		// All that has arrived shares one sync of the log.
		for range len(e.inbox) {
			(<-e.inbox)()
		}
	}
	return nil
}

func (e *Engine) post(event func()) {
	select {
	case e.inbox <- event:
	case <-e.stopped:
	}
}

// PeerUp implements link.Handler.
func (e *Engine) PeerUp(peer link.Peer) {
	e.mutex.Lock()
	e.waiting[peer] = make(chan struct{}, peerFrames)
	e.mutex.Unlock()
	e.post(func() { e.core.PeerUp(peer) })
}

// PeerDown implements link.Handler.
func (e *Engine) PeerDown(peer link.Peer) {
	e.mutex.Lock()
	delete(e.waiting, peer)
	e.mutex.Unlock()
	e.post(func() { e.core.PeerDown(peer) })
}

// FrameLimit implements link.Handler.
func (e *Engine) FrameLimit(peer link.Peer, lane link.Lane) int { return e.core.FrameLimit(peer, lane) }

// Receive implements link.Handler.
func (e *Engine) Receive(peer link.Peer, lane link.Lane, frame []byte) {
	account := e.core.peers.Accounts.Of(peer)
	if rest := account.Allowance.Rest(time.Now()); rest > 0 {
		select {
		case <-time.After(min(rest, maxRest)):
		case <-e.stopped:
		}
	}
	switch {
	case message.IsWantBlocks(frame):
		// Anybody may ask, so the reading is kept off the engine's goroutine.
		select {
		case e.servers <- struct{}{}:
			account.Blocks.Serve(e.core.BlockStore, frame, time.Now())
			<-e.servers
		case <-e.stopped:
		}
	case e.core.archive.serve(peer, account, frame, time.Now()):
		// The engine's goroutine may be executing the very block that is asked for.
	case len(frame) <= limits.VotesFrame:
		e.mutex.RLock()
		waiting := e.waiting[peer]
		e.mutex.RUnlock()
		select {
		case waiting <- struct{}{}:
			e.post(func() {
				e.core.Receive(peer, lane, frame)
				<-waiting
			})
		case <-e.stopped:
		}
	default:
		// Waiting keeps a peer to one large frame in memory.
		done := make(chan struct{})
		e.post(func() {
			e.core.Receive(peer, lane, frame)
			close(done)
		})
		select {
		case <-done:
		case <-e.stopped:
		}
	}
}

// Status describes the height in progress. It is safe from any goroutine and never waits.
func (e *Engine) Status() Status { return e.core.Status() }

// Decision tells how a stored height was decided. It is safe from any goroutine.
func (e *Engine) Decision(height int64) (Decision, bool) {
	stored, err := e.core.records.Decision(height)
	if err != nil || stored == nil {
		return Decision{}, false
	}
	return decodeDecision(height, stored)
}
