package application

import (
	"context"
	"fmt"
	"strings"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtconsensus "github.com/cometbft/cometbft/consensus"
	"github.com/cometbft/cometbft/proxy"
	sm "github.com/cometbft/cometbft/state"
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/internal/panics"
	"github.com/oortbft/oort/node/internal/logging"
)

// A Chain is what a node has stored.
type Chain struct {
	Genesis *types.GenesisDoc
	State   sm.State
	States  sm.Store
	Blocks  sm.BlockStore
}

// Handshake replays the blocks that the application lacks, and leaves the resulting state in the store.
func (a *Conns) Handshake(ctx context.Context, chain Chain) error {
	err := a.handshake(ctx, chain)
	if err != nil && a.parts.Local == nil && !a.isRemote {
		return fmt.Errorf("proxy_app is the built-in %q: if this chain runs another application, give its address "+
			"there and reset nothing. Otherwise: %w", a.parts.Config.ProxyApp, err)
	}
	return err
}

func (a *Conns) handshake(ctx context.Context, chain Chain) error {
	state := chain.State
	info, err := a.Query().Info(ctx, proxy.RequestInfo)
	if err != nil {
		return fmt.Errorf("the application did not answer Info: %w", err)
	}
	stored := max(chain.Blocks.Height(), state.LastBlockHeight)
	switch at, base := info.LastBlockHeight, chain.Blocks.Base(); {
	case at < 0:
		return fmt.Errorf("the application says that it is at height %d", at)
	case at > stored:
		return fmt.Errorf("the application is at height %d, ahead of this node's blocks, which end at %d: "+
			"reset or roll back the application together with the node", at, stored)
	case at < stored && (base == 0 || max(at+1, state.InitialHeight) < base):
		return fmt.Errorf("the application is at height %d and the node at %d, "+
			"and the blocks between were pruned or skipped by state sync: "+
			"restore the application's data, or reset both and use state sync", at, stored)
	case at < stored:
		if err := a.beginReplay(at, state); err != nil {
			return err
		}
		a.parts.Logger.Info("replaying blocks into the application", "from", max(at+1, state.InitialHeight), "to",
			stored)
		a.parts.Busy("the node is replaying blocks into its application")
	}
	if stored == 0 {
		state.Version.Consensus.App = info.AppVersion
	}
	// After a crash within the first block, the Handshaker expects the state to be one height behind it.
	if state.LastBlockHeight == 0 && stored > 0 {
		state.LastBlockHeight = state.InitialHeight - 1
	}
	if err := a.replay(ctx, chain, state, info); err != nil {
		// CometBFT's messages go on to print the whole block or state.
		cause, _, _ := strings.Cut(err.Error(), "\n\n")
		cause = strings.ReplaceAll(cause, "\n", " ")
		if strings.Contains(cause, "AppHash") {
			cause += ` The application's state is not this chain's: if it has been mended, ` +
				`roll it back a block and run "oort rollback"; if it was another chain's, reset it`
		}
		return a.Explain(fmt.Errorf("bringing the application up to height %d: %s", stored, cause))
	}
	return writeNote(a.parts.Config, "")
}

func (a *Conns) replay(ctx context.Context, chain Chain, state sm.State, info *abci.ResponseInfo) (err error) {
	defer panics.Into(&err)
	handshaker := cmtconsensus.NewHandshaker(chain.States, state, chain.Blocks, chain.Genesis)
	handshaker.SetLogger(logging.Quiet(a.parts.Logger.With("module", "state")))
	_, err = handshaker.ReplayBlocksWithContext(ctx, state, info.LastBlockAppHash, info.LastBlockHeight, a)
	return err
}
