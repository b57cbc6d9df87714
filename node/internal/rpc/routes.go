package rpc

import (
	"context"
	"errors"
	"fmt"

	cmtconfig "github.com/cometbft/cometbft/config"
	"github.com/cometbft/cometbft/crypto"
	cmtlog "github.com/cometbft/cometbft/libs/log"
	"github.com/cometbft/cometbft/mempool"
	"github.com/cometbft/cometbft/proxy"
	"github.com/cometbft/cometbft/rpc/core"
	ctypes "github.com/cometbft/cometbft/rpc/core/types"
	rpcserver "github.com/cometbft/cometbft/rpc/jsonrpc/server"
	rpctypes "github.com/cometbft/cometbft/rpc/jsonrpc/types"
	sm "github.com/cometbft/cometbft/state"
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/consensus"
	"github.com/oortbft/oort/node/internal/index"
	"github.com/oortbft/oort/p2p"
)

// Sources are what the routes answer from.
type Sources struct {
	Config  *cmtconfig.RPCConfig
	Genesis *types.GenesisDoc
	// Info and NodeKey describe this node as its peers see it.
	Info         p2p.Info
	NodeKey      crypto.PubKey
	ValidatorKey crypto.PubKey

	App       proxy.AppConns
	Blocks    sm.BlockStore
	States    sm.Store
	Evidence  sm.EvidencePool
	Mempool   mempool.Mempool
	Index     *index.Index
	Announcer *Announcer
	Engine    Engine
	Network   *p2p.Network
}

// Engine is what the routes need of the consensus engine.
type Engine interface {
	Status() consensus.Status
	Decision(height int64) (consensus.Decision, bool)
}

// routes are CometBFT's own, but for those that look at Tendermint or its switch, or that would
// race with an index that lags.
type routes struct {
	Sources
	comet *core.Environment
}

func newRoutes(sources Sources, logger cmtlog.Logger) (*routes, error) {
	comet := &core.Environment{
		ProxyAppQuery:    sources.App.Query(),
		ProxyAppMempool:  sources.App.Mempool(),
		StateStore:       sources.States,
		BlockStore:       sources.Blocks,
		EvidencePool:     sources.Evidence,
		ConsensusReactor: neverSyncing{},
		PubKey:           sources.ValidatorKey,
		GenDoc:           sources.Genesis,
		TxIndexer:        sources.Index.Txs,
		BlockIndexer:     sources.Index.Blocks,
		EventBus:         sources.Announcer.bus,
		Mempool:          sources.Mempool,
		Logger:           logger,
		Config:           *sources.Config,
	}
	return &routes{Sources: sources, comet: comet}, comet.InitGenesisChunks()
}

// neverSyncing lets CometBFT's routes serve the next height's validators, which are always known.
type neverSyncing struct{}

func (neverSyncing) WaitSync() bool { return false }

func (r *routes) table() core.RoutesMap {
	table := r.comet.GetRoutes()
	table["health"] = rpcserver.NewRPCFunc(r.health, "")
	table["status"] = rpcserver.NewRPCFunc(r.status, "")
	table["net_info"] = rpcserver.NewRPCFunc(r.netInfo, "")
	table["consensus_state"] = rpcserver.NewRPCFunc(r.consensusState, "")
	table["dump_consensus_state"] = rpcserver.NewRPCFunc(r.dumpConsensusState, "")
	table["decision"] = rpcserver.NewRPCFunc(r.decision, "height")
	table["block_results"] = rpcserver.NewRPCFunc(r.blockResults, "height", rpcserver.Cacheable("height"))
	table["tx"] = rpcserver.NewRPCFunc(r.tx, "hash,prove", rpcserver.Cacheable())
	table["tx_search"] = rpcserver.NewRPCFunc(r.txSearch, "query,prove,page,per_page,order_by")
	table["block_search"] = rpcserver.NewRPCFunc(r.blockSearch, "query,page,per_page,order_by")
	table[methodAsync] = rpcserver.NewRPCFunc(r.broadcastAsync, "tx")
	table[methodSync] = rpcserver.NewRPCFunc(r.broadcastSync, "tx")
	table["broadcast_tx_commit"] = rpcserver.NewRPCFunc(r.broadcastCommit, "tx")
	if r.Config.Unsafe {
		r.comet.AddUnsafeRoutes(table)
		table["dial_seeds"] = rpcserver.NewRPCFunc(r.dialSeeds, "seeds")
		table["dial_peers"] = rpcserver.NewRPCFunc(r.dialPeers, "peers,persistent,unconditional,private")
	}
	return table
}

// executed is the last height that the application has committed. The block store may be one ahead.
func (r *routes) executed() int64 {
	added, _ := r.Announcer.Heights()
	return added
}

func (r *routes) decision(_ *rpctypes.Context, height *int64) (*consensus.Decision, error) {
	latest := r.executed()
	if height == nil {
		height = &latest
	}
	if decision, found := r.Engine.Decision(*height); found {
		return &decision, nil
	}
	return nil, fmt.Errorf("this node has no record of how height %d was decided; it holds blocks %d to %d", *height, r.Blocks.Base(), latest)
}

func (r *routes) blockResults(call *rpctypes.Context, height *int64) (*ctypes.ResultBlockResults, error) {
	if height == nil {
		height = new(r.executed())
	} else if *height > r.executed() && *height == r.Blocks.Height() {
		// The client has seen the block, which is being executed.
		if err := r.await(call, func(ctx context.Context) error { return r.Announcer.Wait(ctx, *height) }); err != nil {
			return nil, err
		}
	}
	return r.comet.BlockResults(call, height)
}

func (r *routes) tx(call *rpctypes.Context, hash []byte, prove bool) (*ctypes.ResultTx, error) {
	if result, err := r.comet.Tx(call, hash, prove); err == nil {
		return result, nil
	}
	if err := r.await(call, r.Index.CatchUp); err != nil {
		return nil, err
	}
	return r.comet.Tx(call, hash, prove)
}

func (r *routes) txSearch(call *rpctypes.Context, query string, prove bool, page, perPage *int, orderBy string) (*ctypes.ResultTxSearch, error) {
	if err := r.await(call, r.Index.CatchUp); err != nil {
		return nil, err
	}
	return r.comet.TxSearch(call, query, prove, page, perPage, orderBy)
}

func (r *routes) blockSearch(call *rpctypes.Context, query string, page, perPage *int, orderBy string) (*ctypes.ResultBlockSearch, error) {
	if err := r.await(call, r.Index.CatchUp); err != nil {
		return nil, err
	}
	return r.comet.BlockSearch(call, query, page, perPage, orderBy)
}

// await gives the node as long to finish with a block as a client would wait for one.
func (r *routes) await(call *rpctypes.Context, wait func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(call.Context(), r.Config.TimeoutBroadcastTxCommit)
	defer cancel()
	if wait(ctx) != nil {
		return errors.New("the node is still executing or indexing its latest blocks: try again")
	}
	return nil
}
