package consensus

import (
	"fmt"
	"sync/atomic"
	"time"

	"github.com/oortbft/oort/consensus/internal/bodies"
	"github.com/oortbft/oort/consensus/internal/chain"
	"github.com/oortbft/oort/consensus/internal/peers"
	"github.com/oortbft/oort/internal/link"
	"github.com/oortbft/oort/internal/message"
)

// An archive serves the last decided height's proposals and block to validators that are still deciding it. Any
// goroutine may use it, so it does so while the block is executed too.
type archive struct {
	last atomic.Pointer[archived]
}

type archived struct {
	height     int64
	validators map[string]bool
	store      *bodies.Store // may be nil
}

// keep takes the store of a decided height, which must not change any more.
func (a *archive) keep(h *chain.Height, store *bodies.Store) {
	a.last.Store(&archived{h.Number, h.Known, store})
}

func (a *archive) has(height int64) bool {
	last := a.last.Load()
	return last != nil && height <= last.height
}

// serve answers a frame if it asks for bodies of a decided height, and says whether it did.
func (a *archive) serve(peer link.Peer, account *peers.Account, frame []byte, now time.Time) bool {
	height, asks := message.WantedHeight(frame)
	if !asks || !a.has(height) {
		return false
	}
	want, err := message.Decode(frame)
	if err != nil {
		peer.Drop(fmt.Errorf("bad request for bodies: %w", err))
		return true
	}
	last := a.last.Load()
	var store *bodies.Store
	if height == last.height && last.validators[string(peer.Validator())] {
		store = last.store
	}
	account.Bodies.Serve(want, store, now)
	return true
}
