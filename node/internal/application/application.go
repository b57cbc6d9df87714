// Package application connects a node to its ABCI application, wherever that runs, and brings it to the
// height of the node's stores.
package application

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	abcicli "github.com/cometbft/cometbft/abci/client"
	abci "github.com/cometbft/cometbft/abci/types"
	cryptoenc "github.com/cometbft/cometbft/crypto/encoding"
	cmtlog "github.com/cometbft/cometbft/libs/log"
	"github.com/cometbft/cometbft/libs/service"
	"github.com/cometbft/cometbft/proxy"

	"github.com/oortbft/oort/app/kv"
	"github.com/oortbft/oort/internal/panics"
	"github.com/oortbft/oort/node/internal/settings"
)

// KV is the proxy_app that names the built-in key-value store.
const KV = "kv"

var cometBuiltIns = []string{
	"kvstore", "kvstore_connsync", "persistent_kvstore", "persistent_kvstore_connsync", "e2e", "e2e_connsync", "noop",
}

// Wait is how long an application in another process has to start listening.
var Wait = 15 * time.Second

// Parts are what a connection is made from.
type Parts struct {
	Config *settings.Config
	// Local is an application in this process. If it is nil, the settings name one.
	Local   abci.Application
	Logger  cmtlog.Logger
	Metrics *proxy.Metrics
	// Fail is told why a connection broke.
	Fail func(error)
	// Busy is told why the node does not serve yet.
	Busy func(reason string)
}

// Conns are the four ABCI connections. CometBFT's own set signals the process when one breaks,
// which would look like a clean stop, and is no way to treat a program that embeds the node.
type Conns struct {
	service.BaseService
	parts     Parts
	consensus *updateNamer
	mempool   proxy.AppConnMempool
	query     proxy.AppConnQuery
	snapshot  proxy.AppConnSnapshot
	lost      chan struct{}
	// isFresh says that the application holds nothing of a block that an earlier run left unfinished.
	isFresh  bool
	isRemote bool
	closers  []func() error // run in reverse
}

var _ proxy.AppConns = (*Conns)(nil)

// Consensus implements proxy.AppConns.
func (a *Conns) Consensus() proxy.AppConnConsensus { return a.consensus }

// Mempool implements proxy.AppConns.
func (a *Conns) Mempool() proxy.AppConnMempool { return a.mempool }

// Query implements proxy.AppConns.
func (a *Conns) Query() proxy.AppConnQuery { return a.query }

// Snapshot implements proxy.AppConns.
func (a *Conns) Snapshot() proxy.AppConnSnapshot { return a.snapshot }

// Lost is closed when a connection breaks.
func (a *Conns) Lost() <-chan struct{} { return a.lost }

// Explain adds the last block's validator updates to an error that is about them.
func (a *Conns) Explain(err error) error { return a.consensus.explain(err) }

// Connect makes the four connections. They are watched until the context ends.
func Connect(ctx context.Context, parts Parts) (*Conns, error) {
	a := &Conns{parts: parts, lost: make(chan struct{})}
	if err := a.connect(ctx); err != nil {
		return nil, errors.Join(err, a.Close())
	}
	return a, nil
}

// Close ends the connections, and whatever Connect started.
func (a *Conns) Close() (err error) {
	for _, closer := range slices.Backward(a.closers) {
		err = errors.Join(err, closer())
	}
	a.closers = nil
	return err
}

func (a *Conns) onClose(closer func() error) { a.closers = append(a.closers, closer) }

func (a *Conns) connect(ctx context.Context) error {
	newClient, err := a.clientMaker(ctx)
	if err != nil {
		return err
	}
	markLost, noteIfStopped := sync.OnceFunc(func() { close(a.lost) }), sync.OnceFunc(a.noteIfStopped)
	var clients [4]abcicli.Client
	for i := range clients {
		client, err := newClient()
		if err != nil {
			return err
		}
		clients[i] = client
		a.onClose(func() error {
			_ = client.Stop() // a broken one has stopped itself
			if client.Error() != nil {
				noteIfStopped()
			}
			return nil
		})
		go func() {
			<-client.Quit()
			if client.Error() != nil {
				noteIfStopped()
				a.parts.Fail(fmt.Errorf("the application at %s failed or closed its connection (%w): "+
					"see its log, start it again, and then this node", a.parts.Config.ProxyApp, client.Error()))
				markLost()
			}
		}()
	}
	a.query = proxy.NewAppConnQuery(clients[0], a.parts.Metrics)
	a.snapshot = proxy.NewAppConnSnapshot(clients[1], a.parts.Metrics)
	a.mempool = proxy.NewAppConnMempool(clients[2], a.parts.Metrics)
	a.consensus = &updateNamer{AppConnConsensus: proxy.NewAppConnConsensus(clients[3], a.parts.Metrics)}
	return nil
}

// clientMaker returns a function that makes one started client.
func (a *Conns) clientMaker(ctx context.Context) (connect func() (abcicli.Client, error), err error) {
	defer panics.Into(&err) // CometBFT's examples panic if they cannot open their files
	var creator proxy.ClientCreator
	switch name := a.parts.Config.ProxyApp; {
	case a.parts.Local != nil:
		creator = proxy.NewLocalClientCreator(a.parts.Local)
	case name == KV:
		app, err := OpenKV(a.parts.Config)
		if err != nil {
			return nil, err
		}
		a.onClose(app.Close)
		creator = proxy.NewConnSyncLocalClientCreator(app)
	case slices.Contains(cometBuiltIns, name):
		creator = proxy.DefaultClientCreator(name, a.parts.Config.ABCI, a.parts.Config.DataDir())
	default:
		if err := CheckName(name); err != nil {
			return nil, err
		}
		if err := a.prepareRemote(ctx); err != nil {
			return nil, err
		}
		made := 0
		return func() (abcicli.Client, error) {
			made++
			return a.dial(ctx, made == 1)
		}, nil
	}
	a.isFresh = true
	return func() (abcicli.Client, error) {
		client, err := creator.NewABCIClient()
		if err != nil {
			return nil, err
		}
		return client, client.Start()
	}, nil
}

// BuiltIns names the applications that a node has within it.
func BuiltIns() []string { return append([]string{KV}, cometBuiltIns...) }

// CheckName refuses a proxy_app that is neither built in nor an address.
func CheckName(name string) error {
	if name == KV || slices.Contains(cometBuiltIns, name) || strings.Contains(name, ":") {
		return nil
	}
	return fmt.Errorf("proxy_app is %q: give an address such as tcp://127.0.0.1:26658, or one of %s, %s", name, KV,
		strings.Join(cometBuiltIns, ", "))
}

// OpenKV opens the built-in key-value store in the home.
func OpenKV(config *settings.Config) (*kv.App, error) {
	return kv.Open(config.DataDir(), kv.Options{
		SnapshotInterval: config.KV.SnapshotInterval, RetainBlocks: config.KV.RetainBlocks,
		InMemory: settings.InMemory(config),
	})
}

// updateNamer keeps the last block's validator updates, since CometBFT's executor does not always say
// which one it refused.
type updateNamer struct {
	proxy.AppConnConsensus
	updates []abci.ValidatorUpdate
}

func (u *updateNamer) FinalizeBlock(
	ctx context.Context, request *abci.RequestFinalizeBlock,
) (*abci.ResponseFinalizeBlock, error) {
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
	return fmt.Errorf("%w. The application's validator updates were: %s. Mend it and start again", err,
		strings.Join(named, ", "))
}
