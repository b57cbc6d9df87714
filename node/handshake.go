package node

import (
	"context"
	"fmt"
	"strings"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtconsensus "github.com/cometbft/cometbft/consensus"
	"github.com/cometbft/cometbft/proxy"
	sm "github.com/cometbft/cometbft/state"

	"github.com/oortbft/oort/node/internal/logging"
)

// recoverState brings the application and the stores to one height, and returns the state there.
func (n *Node) recoverState(ctx context.Context, chain chainAt) (sm.State, error) {
	state, err := n.data.states.LoadFromDBOrGenesisDoc(n.genesis)
	if err != nil {
		return sm.State{}, fmt.Errorf("loading the chain's state: %w", err)
	}
	if n.restoring {
		return n.restoreSnapshot(ctx, chain.app, state)
	}
	if err := n.handshake(ctx, chain.app, state); err != nil {
		return sm.State{}, chain.app.consensus.explain(err)
	}
	return n.data.states.Load()
}

func (n *Node) handshake(ctx context.Context, app proxy.AppConns, state sm.State) error {
	info, err := app.Query().Info(ctx, proxy.RequestInfo)
	if err != nil {
		return fmt.Errorf("the application did not answer Info: %w", err)
	}
	stored := max(n.data.blocks.Height(), state.LastBlockHeight)
	switch at, base := info.LastBlockHeight, n.data.blocks.Base(); {
	case at < 0:
		return fmt.Errorf("the application says that it is at height %d", at)
	case at > stored:
		return fmt.Errorf("the application is at height %d, ahead of this node's blocks, which end at %d: "+
			"reset or roll back the application together with the node", at, stored)
	case at < stored && (base == 0 || max(at+1, state.InitialHeight) < base):
		return fmt.Errorf("the application is at height %d and the node at %d, and the blocks between were pruned or skipped by state sync: "+
			"restore the application's data, or reset both and use state sync", at, stored)
	case at < stored:
		n.logger.Info("replaying blocks into the application", "from", max(at+1, state.InitialHeight), "to", stored)
		n.rpc.Unavailable("the node is replaying blocks into its application")
	}
	if stored == 0 {
		state.Version.Consensus.App = info.AppVersion
	}
	// After a crash within the first block, the Handshaker expects the state to be one height behind it.
	if state.LastBlockHeight == 0 && stored > 0 {
		state.LastBlockHeight = state.InitialHeight - 1
	}
	if err := n.replay(ctx, app, state, info); err != nil {
		// CometBFT's messages go on to print the whole block or state.
		cause, _, _ := strings.Cut(err.Error(), "\n\n")
		cause = strings.ReplaceAll(cause, "\n", " ")
		if strings.Contains(cause, "AppHash") {
			cause += ` The application's state is not this chain's: if it has been mended, roll it back a block and run "oort rollback"; if it was another chain's, reset it`
		}
		return fmt.Errorf("bringing the application up to height %d: %s", stored, cause)
	}
	return nil
}

func (n *Node) replay(ctx context.Context, app proxy.AppConns, state sm.State, info *abci.ResponseInfo) (err error) {
	defer recoverInto(&err)
	handshaker := cmtconsensus.NewHandshaker(n.data.states, state, n.data.blocks, n.genesis)
	handshaker.SetLogger(logging.Quiet(n.log("state")))
	_, err = handshaker.ReplayBlocksWithContext(ctx, state, info.LastBlockAppHash, info.LastBlockHeight, app)
	return err
}
