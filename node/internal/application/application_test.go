package application

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	dbm "github.com/cometbft/cometbft-db"
	abciserver "github.com/cometbft/cometbft/abci/server"
	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/crypto/ed25519"
	cmtlog "github.com/cometbft/cometbft/libs/log"
	"github.com/cometbft/cometbft/proxy"
	sm "github.com/cometbft/cometbft/state"
	"github.com/cometbft/cometbft/store"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/internal/ports"
	"github.com/oortbft/oort/internal/textfile"
	"github.com/oortbft/oort/node/internal/genesisfile"
	"github.com/oortbft/oort/node/internal/settings"
)

func partsFor(t *testing.T, proxyApp string) Parts {
	config := settings.DefaultConfig(t.TempDir())
	config.ProxyApp = proxyApp
	return Parts{
		Config: config, Logger: cmtlog.NewNopLogger(), Metrics: proxy.NopMetrics(), Fail: func(error) {},
		Busy: func(string) {},
	}
}

func connect(t *testing.T, parts Parts) *Conns {
	conns, err := Connect(t.Context(), parts)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, conns.Close()) })
	return conns
}

func freeAddress(t *testing.T) string { return "tcp://" + ports.Address(ports.For(t)) }

func TestANameThatIsNoApplicationListsThoseThatAre(t *testing.T) {
	_, err := Connect(t.Context(), partsFor(t, "kvv"))
	require.ErrorContains(t, err, "or one of kv, kvstore")
}

func TestTheLossOfAnApplicationIsReported(t *testing.T) {
	parts, failures := partsFor(t, freeAddress(t)), make(chan error, 4)
	parts.Fail = func(err error) { failures <- err }
	server := abciserver.NewSocketServer(parts.Config.ProxyApp, abci.NewBaseApplication())
	require.NoError(t, server.Start())
	conns := connect(t, parts)
	_, err := conns.Query().Info(t.Context(), proxy.RequestInfo)
	require.NoError(t, err)

	require.NoError(t, server.Stop())
	<-conns.Lost()
	require.ErrorContains(t, <-failures, "failed or closed its connection")
}

// A counter counts the blocks that it executes.
type counter struct {
	abci.BaseApplication
	executed atomic.Int32
}

func (c *counter) FinalizeBlock(context.Context, *abci.RequestFinalizeBlock) (*abci.ResponseFinalizeBlock, error) {
	c.executed.Add(1)
	return &abci.ResponseFinalizeBlock{}, nil
}

// unfinishedChain has a first block that is stored, and not committed to the application.
func unfinishedChain(t *testing.T) Chain {
	genesis := genesisfile.New("chain", types.GenesisValidator{PubKey: ed25519.GenPrivKey().PubKey(), Power: 1})
	state, err := sm.MakeGenesisState(genesis)
	require.NoError(t, err)
	state.LastResultsHash = sm.TxResultsHash(nil) // as after InitChain
	block, err := state.MakeBlock(1, nil, &types.Commit{}, nil, state.Validators.Proposer.Address)
	require.NoError(t, err)
	parts, err := block.MakePartSet(types.BlockPartSizeBytes)
	require.NoError(t, err)
	blocks, states := store.NewBlockStore(dbm.NewMemDB()), sm.NewStore(dbm.NewMemDB(), sm.StoreOptions{})
	blocks.SaveBlock(block, parts, &types.Commit{Height: 1})
	require.NoError(t, states.Save(state))
	return Chain{Genesis: genesis, State: state, States: states, Blocks: blocks}
}

// logSignal tells of the first line that is logged.
type logSignal struct {
	cmtlog.Logger
	signal func()
}

func (l logSignal) Info(string, ...any) { l.signal() }

func TestAnUnfinishedBlockIsReplayedOnlyIntoAnApplicationThatHasRestarted(t *testing.T) {
	for _, way := range []string{"stayed up", "comes up later", "was seen to stop", "is vouched for"} {
		t.Run(way, func(t *testing.T) {
			parts, app := partsFor(t, freeAddress(t)), new(counter)
			server := abciserver.NewSocketServer(parts.Config.ProxyApp, app)
			start := sync.OnceFunc(func() { require.NoError(t, server.Start()) })
			t.Cleanup(func() { require.NoError(t, server.Stop()) })
			parts.Config.App.ReplayUnfinished = way == "is vouched for"
			if way == "was seen to stop" {
				earlier := abciserver.NewSocketServer(parts.Config.ProxyApp, app)
				require.NoError(t, earlier.Start())
				conns := connect(t, parts)
				_, err := conns.Query().Info(t.Context(), proxy.RequestInfo)
				require.NoError(t, err)
				require.NoError(t, earlier.Stop())
				<-conns.Lost()
			}
			if way == "comes up later" {
				parts.Logger = logSignal{parts.Logger, start}
			} else {
				start()
			}

			err := connect(t, parts).Handshake(t.Context(), unfinishedChain(t))
			if way == "stayed up" {
				require.ErrorContains(t, err, "stop the application, start this node")
				require.Zero(t, app.executed.Load())
				return
			}
			require.NoError(t, err)
			require.EqualValues(t, 1, app.executed.Load())
			require.Empty(t, readNote(parts.Config), "what was seen counts for one start")
		})
	}
}

func TestAReplayThatWasCutShortCountsAsUnfinished(t *testing.T) {
	conns := &Conns{parts: partsFor(t, freeAddress(t)), isRemote: true}
	require.NoError(t, conns.beginReplay(3, sm.State{LastBlockHeight: 9}))
	require.ErrorContains(t, conns.beginReplay(5, sm.State{LastBlockHeight: 9}), "within block 6")
}

func TestAChildThatEndsStopsTheNode(t *testing.T) {
	ctx, fail := context.WithCancelCause(t.Context())
	defer fail(nil)
	parts := partsFor(t, freeAddress(t))
	parts.Config.App.Command, parts.Fail = "exit 3", fail
	_, err := Connect(ctx, parts)
	require.Error(t, err)
	require.ErrorContains(t, context.Cause(ctx), "has ended (exit status 3)")
}

func TestAChildAndItsDescendantsEndWithTheNode(t *testing.T) {
	// The kernel closes the lifeline of a node that is killed.
	child, err := startChild(`trap "" TERM; sleep 600 & wait`)
	require.NoError(t, err)
	child.kill()
	<-child.gone

	said := filepath.Join(t.TempDir(), "said")
	child, err = startChild(fmt.Sprintf(`trap 'echo bye >"%s"; exit' TERM; : >"%[1]s"; while sleep 1; do :; done`,
		said))
	require.NoError(t, err)
	require.Eventually(t, func() bool { return textfile.Exists(said) }, time.Minute, 10*time.Millisecond)
	require.NoError(t, child.stop())
	text, err := os.ReadFile(said)
	require.NoError(t, err)
	require.Equal(t, "bye\n", string(text), "it is given time to stop")
}

// overGRPC answers with more than gRPC's default limit.
type overGRPC struct{ abci.BaseApplication }

func (overGRPC) Query(context.Context, *abci.RequestQuery) (*abci.ResponseQuery, error) {
	return &abci.ResponseQuery{Value: make([]byte, 6<<20)}, nil
}

func TestLargeAnswersComeOverGRPC(t *testing.T) {
	parts := partsFor(t, freeAddress(t))
	parts.Config.ABCI = "grpc"
	server := abciserver.NewGRPCServer(parts.Config.ProxyApp, overGRPC{})
	require.NoError(t, server.Start())
	t.Cleanup(func() { require.NoError(t, server.Stop()) })
	answer, err := connect(t, parts).Query().Query(t.Context(), &abci.RequestQuery{})
	require.NoError(t, err)
	require.Len(t, answer.Value, 6<<20)
}
