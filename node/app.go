package node

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	abcicli "github.com/cometbft/cometbft/abci/client"
	cmtnet "github.com/cometbft/cometbft/libs/net"
	"github.com/cometbft/cometbft/libs/service"
	"github.com/cometbft/cometbft/proxy"

	"github.com/oortbft/oort/app/kv"
	"github.com/oortbft/oort/node/internal/logging"
)

const builtInKV = "kv"

var cometBuiltIns = []string{"kvstore", "kvstore_connsync", "persistent_kvstore", "persistent_kvstore_connsync", "e2e", "e2e_connsync", "noop"}

// appWait is how long an application in another process has to start listening.
var appWait = 15 * time.Second

// appConns are the four ABCI connections. CometBFT's own set signals the process when one breaks,
// which would look like a clean stop, and is no way to treat a program that embeds the node.
type appConns struct {
	service.BaseService
	consensus proxy.AppConnConsensus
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
	conns.consensus = proxy.NewAppConnConsensus(clients[3], n.metrics.App)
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
	case strings.Contains(name, ":"):
		return func() (abcicli.Client, error) { return n.dialApp(ctx) }, nil
	default:
		return nil, fmt.Errorf("proxy_app is %q: give an address such as tcp://127.0.0.1:26658, or one of %s, %s",
			name, builtInKV, strings.Join(cometBuiltIns, ", "))
	}
	return func() (abcicli.Client, error) {
		client, err := creator.NewABCIClient()
		if err != nil {
			return nil, err
		}
		return client, client.Start()
	}, nil
}

func openKV(config *Config) (*kv.App, error) {
	return kv.Open(config.DataDir(), kv.Options{SnapshotInterval: config.KV.SnapshotInterval, RetainBlocks: config.KV.RetainBlocks})
}

func (n *Node) dialApp(ctx context.Context) (abcicli.Client, error) {
	deadline := time.Now().Add(appWait)
	for attempt := 0; ; attempt++ {
		client, err := n.startRemoteClient(ctx)
		if err == nil {
			return client, nil
		}
		if time.Now().After(deadline) {
			return nil, fmt.Errorf("cannot reach the application at %s over %s (%w): start it first, or correct proxy_app and abci",
				n.config.ProxyApp, n.config.ABCI, err)
		}
		if attempt == 0 {
			n.logger.Info("waiting for the application", "address", n.config.ProxyApp, "for", appWait.String())
		}
		select {
		case <-time.After(100 * time.Millisecond):
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

func (n *Node) startRemoteClient(ctx context.Context) (abcicli.Client, error) {
	address := n.config.ProxyApp
	client := abcicli.NewSocketClient(address, true)
	if n.config.ABCI == "grpc" {
		// The gRPC client would wait for ever, and would take "tcp://host" for a name to resolve.
		probe, err := cmtnet.Connect(address)
		if err != nil {
			return nil, err
		}
		_ = probe.Close() // nothing was sent
		client = abcicli.NewGRPCClient("passthrough:///"+address, true)
	}
	client.SetLogger(logging.Quiet(n.log("abci")))
	started := make(chan error, 1)
	go func() { started <- client.Start() }()
	select {
	case err := <-started:
		return client, err
	case <-time.After(appWait):
		return nil, errors.New("it does not answer")
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}
