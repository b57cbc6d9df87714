package node

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"

	abcicli "github.com/cometbft/cometbft/abci/client"
	abci "github.com/cometbft/cometbft/abci/types"
	cryptoenc "github.com/cometbft/cometbft/crypto/encoding"
	"github.com/cometbft/cometbft/libs/service"
	"github.com/cometbft/cometbft/proxy"

	"github.com/oortbft/oort/app/kv"
)

const builtInKV = "kv"

var cometBuiltIns = []string{"kvstore", "kvstore_connsync", "persistent_kvstore", "persistent_kvstore_connsync", "e2e", "e2e_connsync", "noop"}

// appConns are the four ABCI connections. CometBFT's own set signals the process when one breaks,
// which would look like a clean stop, and is no way to treat a program that embeds the node.
type appConns struct {
	service.BaseService
	consensus *updateNamer
	mempool   proxy.AppConnMempool
	query     proxy.AppConnQuery
	snapshot  proxy.AppConnSnapshot
	// lost is closed when a connection breaks.
	lost chan struct{}
}

func (a *appConns) Consensus() proxy.AppConnConsensus { return a.consensus }
func (a *appConns) Mempool() proxy.AppConnMempool     { return a.mempool }
func (a *appConns) Query() proxy.AppConnQuery         { return a.query }
func (a *appConns) Snapshot() proxy.AppConnSnapshot   { return a.snapshot }

func (n *Node) connectApp(ctx context.Context, fail context.CancelCauseFunc) (*appConns, error) {
	connect, err := n.appConnector(ctx)
	if err != nil {
		return nil, err
	}
	conns := &appConns{lost: make(chan struct{})}
	markLost := sync.OnceFunc(func() { close(conns.lost) })
	var clients [4]abcicli.Client
	for i := range clients {
		client, err := connect()
		if err != nil {
			return nil, err
		}
		clients[i] = client
		n.onClose(func() error {
			_ = client.Stop() // a broken one has stopped itself
			return nil
		})
		go func() {
			if <-client.Quit(); client.Error() != nil {
				fail(fmt.Errorf("the application at %s failed or closed its connection (%w): see its log, start it again, and then this node",
					n.config.ProxyApp, client.Error()))
				markLost()
			}
		}()
	}
	conns.query = proxy.NewAppConnQuery(clients[0], n.metrics.App)
	conns.snapshot = proxy.NewAppConnSnapshot(clients[1], n.metrics.App)
	conns.mempool = proxy.NewAppConnMempool(clients[2], n.metrics.App)
	conns.consensus = &updateNamer{AppConnConsensus: proxy.NewAppConnConsensus(clients[3], n.metrics.App)}
	return conns, nil
}

// appConnector returns a function that makes one started client.
func (n *Node) appConnector(ctx context.Context) (connect func() (abcicli.Client, error), err error) {
	defer recoverInto(&err) // CometBFT's examples panic if they cannot open their files
	var creator proxy.ClientCreator
	switch name := n.config.ProxyApp; {
	case n.app != nil:
		creator = proxy.NewLocalClientCreator(n.app)
	case name == builtInKV:
		app, err := openKV(&n.config)
		if err != nil {
			return nil, err
		}
		n.onClose(app.Close)
		creator = proxy.NewConnSyncLocalClientCreator(app)
	case slices.Contains(cometBuiltIns, name):
		creator = proxy.DefaultClientCreator(name, n.config.ABCI, n.config.DataDir())
	default:
		if err := checkAppName(name); err != nil {
			return nil, err
		}
		made := 0
		return func() (abcicli.Client, error) {
			made++
			return n.dialApp(ctx, made == 1)
		}, nil
	}
	return func() (abcicli.Client, error) {
		client, err := creator.NewABCIClient()
		if err != nil {
			return nil, err
		}
		return client, client.Start()
	}, nil
}

func checkAppName(name string) error {
	if name == builtInKV || slices.Contains(cometBuiltIns, name) || strings.Contains(name, ":") {
		return nil
	}
	return fmt.Errorf("proxy_app is %q: give an address such as tcp://127.0.0.1:26658, or one of %s, %s", name, builtInKV, strings.Join(cometBuiltIns, ", "))
}

func openKV(config *Config) (*kv.App, error) {
	return kv.Open(config.DataDir(), kv.Options{SnapshotInterval: config.KV.SnapshotInterval, RetainBlocks: config.KV.RetainBlocks, InMemory: config.inMemory()})
}

// updateNamer keeps the last block's validator updates, since CometBFT's executor does not always say
// which one it refused.
type updateNamer struct {
	proxy.AppConnConsensus
	updates []abci.ValidatorUpdate
}

func (u *updateNamer) FinalizeBlock(ctx context.Context, request *abci.RequestFinalizeBlock) (*abci.ResponseFinalizeBlock, error) {
	response, err := u.AppConnConsensus.FinalizeBlock(ctx, request)
	u.updates = response.GetValidatorUpdates()
	return response, err
}

// explain adds the updates to an error that is about them.
func (u *updateNamer) explain(err error) error {
	if err == nil || len(u.updates) == 0 || !strings.Contains(err.Error(), "validator") {
		return err
	}
	named := make([]string, len(u.updates))
	for i, update := range u.updates {
		name := "a malformed key"
		if key, err := cryptoenc.PubKeyFromProto(update.PubKey); err == nil {
			name = key.Address().String()
		}
		named[i] = fmt.Sprintf("%s to power %d", name, update.Power)
	}
	return fmt.Errorf("%w. The application's validator updates were: %s. Mend it and start again", err, strings.Join(named, ", "))
}
