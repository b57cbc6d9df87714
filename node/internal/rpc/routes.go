package rpc

import (
	"maps"
	"slices"
	"strings"

	cmtconfig "github.com/cometbft/cometbft/config"
	"github.com/cometbft/cometbft/crypto"
	cmtlog "github.com/cometbft/cometbft/libs/log"
	"github.com/cometbft/cometbft/mempool"
	"github.com/cometbft/cometbft/proxy"
	"github.com/cometbft/cometbft/rpc/core"
	rpcserver "github.com/cometbft/cometbft/rpc/jsonrpc/server"
	sm "github.com/cometbft/cometbft/state"
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/consensus"
	"github.com/oortbft/oort/node/internal/index"
	"github.com/oortbft/oort/node/internal/monitor"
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
	Monitor   *monitor.Monitor
}

// Engine is what the routes need of the consensus engine.
type Engine interface {
	Status() consensus.Status
	Decision(height int64) (consensus.Decision, bool)
}

// routes are CometBFT's own, but for those that look at Tendermint or its switch, that would race
// with an index that lags or a block that is executing, or that need another lane.
type routes struct {
	Sources
	// latest is comet without the block that is being executed.
	comet, latest *core.Environment
}

func newRoutes(sources Sources, logger cmtlog.Logger) (*routes, error) {
	r := &routes{Sources: sources, comet: &core.Environment{
		StateStore:       sources.States,
		BlockStore:       sources.Blocks,
		EvidencePool:     sources.Evidence,
		ConsensusReactor: neverSyncing{},
		GenDoc:           sources.Genesis,
		Mempool:          sources.Mempool,
		Logger:           logger,
		Config:           *sources.Config,
	}}
	if sources.App != nil {
		r.comet.ProxyAppQuery, r.comet.ProxyAppMempool = sources.App.Query(), sources.App.Mempool()
	}
	r.latest = new(*r.comet)
	r.latest.BlockStore = executedBlocks{sources.Blocks, r.executed}
	return r, r.comet.InitGenesisChunks()
}

// neverSyncing lets CometBFT's routes serve the next height's validators, which are always known.
type neverSyncing struct{}

func (neverSyncing) WaitSync() bool { return false }

func (r *routes) table() core.RoutesMap {
	table, cached := r.comet.GetRoutes(), rpcserver.Cacheable("height")
	table["health"] = rpcserver.NewRPCFunc(r.health, "")
	table["status"] = rpcserver.NewRPCFunc(r.status, "")
	table["net_info"] = rpcserver.NewRPCFunc(r.netInfo, "")
	table["consensus_state"] = rpcserver.NewRPCFunc(r.consensusState, "")
	table["dump_consensus_state"] = rpcserver.NewRPCFunc(r.dumpConsensusState, "")
	table["decision"] = rpcserver.NewRPCFunc(r.decision, "height")
	table["blockchain"] = rpcserver.NewRPCFunc(r.latest.BlockchainInfo, "minHeight,maxHeight", rpcserver.Cacheable())
	table["block"] = rpcserver.NewRPCFunc(byHeight(r, (*core.Environment).Block), "height", cached)
	table["header"] = rpcserver.NewRPCFunc(byHeight(r, (*core.Environment).Header), "height", cached)
	table["commit"] = rpcserver.NewRPCFunc(byHeight(r, (*core.Environment).Commit), "height", cached)
	table["consensus_params"] = rpcserver.NewRPCFunc(byHeight(r, (*core.Environment).ConsensusParams), "height", cached)
	table["validators"] = rpcserver.NewRPCFunc(r.validators, "height,page,per_page", cached)
	table["abci_query"] = rpcserver.NewRPCFunc(r.abciQuery, "path,data,height,prove")
	table["abci_info"] = rpcserver.NewRPCFunc(r.abciInfo, "", rpcserver.Cacheable())
	table["check_tx"] = rpcserver.NewRPCFunc(r.checkTx, "tx")
	table["unconfirmed_txs"] = rpcserver.NewRPCFunc(r.unconfirmedTxs, "limit")
	table["block_results"] = rpcserver.NewRPCFunc(r.blockResults, "height", cached)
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

// socketTable adds the routes that need a websocket.
func (r *routes) socketTable() core.RoutesMap {
	table := r.table()
	table["subscribe"] = rpcserver.NewRPCFunc(r.subscribe, "query")
	table["unsubscribe"] = rpcserver.NewRPCFunc(r.unsubscribe, "query")
	table["unsubscribe_all"] = rpcserver.NewRPCFunc(r.unsubscribeAll, "")
	return table
}

// storedTable has the routes that need no more than the stores and the index.
func (r *routes) storedTable() core.RoutesMap {
	stored := strings.Fields(`block block_by_hash block_results block_search blockchain commit consensus_params
		genesis genesis_chunked header header_by_hash tx tx_search validators`)
	table := r.table()
	maps.DeleteFunc(table, func(name string, _ *rpcserver.RPCFunc) bool { return !slices.Contains(stored, name) })
	return table
}
