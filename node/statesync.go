package node

import (
	"context"
	"errors"

	sm "github.com/cometbft/cometbft/state"

	"github.com/oortbft/oort/internal/link"
	"github.com/oortbft/oort/internal/statesync"
	"github.com/oortbft/oort/node/internal/application"
	"github.com/oortbft/oort/node/internal/settings"
)

// needsSnapshot says whether the node is to start from a peer's snapshot.
func (n *Node) needsSnapshot() (bool, error) {
	state, err := n.data.States.Load()
	return n.config.StateSync.Enable && state.LastBlockHeight == 0 && n.data.Blocks.Height() == 0, err
}

// serveSnapshots answers peers that state sync, and is how this node asks them.
func (n *Node) serveSnapshots(app *application.Conns) *statesync.Service {
	service := statesync.New(app.Snapshot(), app.Query(), n.log("statesync"))
	n.network.Handle(service, link.Snapshots)
	return service
}

// restoreSnapshot has a network to itself. An engine can be made only from a state, and must hear
// each peer from the first frame on, so the node starts another one afterwards.
func (n *Node) restoreSnapshot(ctx context.Context, app *application.Conns, genesis sm.State) (sm.State, error) {
	n.rpc.Unavailable("the node is looking for a snapshot or restoring one: see its log")
	service := n.serveSnapshots(app)
	n.network.SetValidators(genesis.Validators)
	n.network.Start()
	state, commit, err := service.Sync(ctx, settings.CometStateSync(&n.config), genesis)
	err = errors.Join(err, n.closeNetwork())
	if err != nil {
		return sm.State{}, err
	}
	if err := n.data.Bootstrap(state, commit); err != nil {
		return sm.State{}, err
	}
	n.restoring = false
	return state, n.openNetwork()
}
