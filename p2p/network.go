package p2p

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	cmtlog "github.com/cometbft/cometbft/libs/log"
	"github.com/cometbft/cometbft/types"
	madns "github.com/multiformats/go-multiaddr-dns"

	"github.com/oortbft/oort/internal/beat"
	"github.com/oortbft/oort/internal/link"
	"github.com/oortbft/oort/internal/openfiles"
	"github.com/oortbft/oort/p2p/internal/address"
	"github.com/oortbft/oort/p2p/internal/dial"
	"github.com/oortbft/oort/p2p/internal/directory"
	"github.com/oortbft/oort/p2p/internal/gossip"
	"github.com/oortbft/oort/p2p/internal/hello"
	"github.com/oortbft/oort/p2p/internal/links"
	"github.com/oortbft/oort/p2p/internal/metrics"
	"github.com/oortbft/oort/p2p/internal/peerlog"
	"github.com/oortbft/oort/p2p/internal/presence"
	"github.com/oortbft/oort/p2p/internal/relay"
	"github.com/oortbft/oort/p2p/internal/transport"
)

const (
	// tendInterval is how often links are looked over and dials started, while any is wanted or links
	// change. Otherwise that is done on the beat.
	tendInterval  = 100 * time.Millisecond
	sweepInterval = time.Second
	saveInterval  = 30 * time.Second
)

// MaxGossipBytes is the longest message that Gossip takes.
const MaxGossipBytes = gossip.MaxBytes

var errClosing = errors.New("this node is stopping")

// A Network is one node's links to the others. Its methods are safe for concurrent use, except that
// handlers are set before Start.
type Network struct {
	config  Config
	log     *peerlog.Log
	metrics *metrics.Metrics

	// Each has its own state and lock, and calls only those above it.
	host      *transport.Host
	directory *directory.Directory
	links     *links.Table
	gossip    *gossip.Gossip
	presence  *presence.Tracker
	relay     *relay.Relay
	puncher   *relay.Puncher
	dialler   *dial.Dialler

	ctx     context.Context
	stop    context.CancelCauseFunc
	tending sync.WaitGroup
	start   func()
	close   func() error
	closers []func() error // run in reverse
}

// surroundings are what tests replace.
type surroundings struct {
	dns     *madns.Resolver
	now     func() time.Time
	sockets transport.Sockets
}

// New checks the configuration and binds the listen addresses. No link is made before Start.
func New(config Config) (*Network, error) {
	sockets := transport.Sockets(openfiles.ForPeers())
	return newIn(surroundings{dns: madns.DefaultResolver, now: time.Now, sockets: sockets}, config)
}

func newIn(around surroundings, config Config) (*Network, error) {
	parsed, err := config.parse()
	if err != nil {
		return nil, err
	}
	if config.Logger == nil {
		config.Logger = cmtlog.NewNopLogger()
	}
	if in, out := around.sockets.Strangers(); in < config.MaxInbound || out < config.MaxOutbound {
		config.MaxInbound, config.MaxOutbound = min(config.MaxInbound, in), min(config.MaxOutbound, out)
		config.Logger.Info("The limit on open files allows fewer peers than the settings do",
			"sockets", int(around.sockets), "inbound", config.MaxInbound, "outbound", config.MaxOutbound)
	}
	n := &Network{
		config: config, log: &peerlog.Log{Logger: config.Logger},
		metrics: metrics.New(config.Namespace, config.ChainID),
	}
	n.ctx, n.stop = context.WithCancelCause(context.Background())
	n.start, n.close = sync.OnceFunc(n.startTending), sync.OnceValue(n.shutDown)
	if err = n.buildLinks(parsed, around); err == nil {
		err = n.buildServices(around)
	}
	if err == nil {
		err = n.listen(parsed)
	}
	if err != nil {
		return nil, errors.Join(err, n.Close())
	}
	return n, nil
}

func (n *Network) buildLinks(parsed parsedConfig, around surroundings) (err error) {
	config := n.config
	n.host, err = transport.New(transport.Config{
		Key: parsed.key, ID: parsed.id, NetworkKey: config.NetworkKey, Metrics: config.Metrics,
		MaxInbound: config.MaxInbound, Sockets: around.sockets,
	})
	if err != nil {
		return err
	}
	n.closers = append(n.closers, n.host.Close)
	n.directory = directory.New(directory.Config{
		Key: parsed.key, ID: parsed.id, ChainID: config.ChainID, Exchange: config.Exchange,
		Seeds: parsed.seeds, Private: parsed.private, Unconditional: parsed.unconditional,
	})
	n.links = links.New(n.ctx, links.Config{
		Host: n.host, Directory: n.directory, Metrics: n.metrics, Log: n.log,
		ChainID: config.ChainID, GenesisHash: config.GenesisHash, Settings: config.Settings,
		Info: hello.Info(config.Info), SeedMode: config.SeedMode,
		MaxInbound: config.MaxInbound, Filter: config.filter, Now: around.now,
	})
	n.SetMaxBlockBytes(types.DefaultBlockParams().MaxBytes)
	n.addPeers(parsed.peers)
	if config.Metrics == nil {
		return nil
	}
	return n.metrics.Register(config.Metrics, n.measure)
}

func (n *Network) buildServices(around surroundings) (err error) {
	if n.gossip, err = gossip.New(n.ctx, n.links, n.metrics); err != nil {
		return err
	}
	n.closers = append(n.closers, n.gossip.Close)
	n.relay, err = relay.New(relay.Config{
		Host: n.host, Links: n.links, Directory: n.directory, Metrics: n.config.Metrics,
	})
	if err != nil {
		return err
	}
	n.closers = append(n.closers, n.relay.Close)
	n.presence = presence.New(n.links, n.directory)
	n.puncher = relay.NewPuncher(n.links, n.config.HolePunching)
	n.dialler = dial.New(n.ctx, dial.Config{
		Host: n.host, Links: n.links, Directory: n.directory, Relay: n.relay, Puncher: n.puncher,
		Names: address.NewResolver(around.dns), Metrics: n.metrics, Log: n.log, MaxOutbound: n.config.MaxOutbound,
	})
	n.closers = append(n.closers, func() error {
		n.dialler.Wait()
		n.links.Wait()
		return nil
	})
	return nil
}

func (n *Network) listen(parsed parsedConfig) error {
	if err := n.host.Listen(parsed.listen, parsed.announce); err != nil {
		return err
	}
	return errors.Join(n.directory.Announce(n.host.Addrs()), n.host.ServeVisitors("oort/"+n.config.Info.Version))
}

// Handle gives lanes to a handler, before Start. What arrives on a lane without one is discarded.
func (n *Network) Handle(handler link.Handler, lanes ...link.Lane) { n.links.Handle(handler, lanes...) }

// HandleGossip sets what receives gossip, before Start. It gets one message at a time, in the order
// of arrival, and says whether to pass it on.
func (n *Network) HandleGossip(handler func(from link.Peer, message []byte) (forward bool)) {
	n.gossip.Handle(handler)
}

// Gossip sends a message of at most MaxGossipBytes to every linked peer. It may be lost.
func (n *Network) Gossip(message []byte) { n.gossip.Publish(message) }

// Start begins to dial and to admit peers.
func (n *Network) Start() { n.start() }

func (n *Network) startTending() {
	n.useAddressBook("Could not read all of the address book; it will be written afresh", n.directory.Load)
	n.links.Start()
	n.tending.Go(n.tend)
}

func (n *Network) tend() {
	save := func() { n.useAddressBook("Could not save the address book", n.directory.Save) }
	defer save()
	var sweepAt time.Time
	for saveAt := time.Now().Add(sweepInterval); n.ctx.Err() == nil; {
		now := time.Now()
		n.relay.Tend(now)
		busy := n.dialler.Tend(now)
		if !now.Before(sweepAt) {
			sweepAt = now.Add(sweepInterval)
			n.links.Sweep()
			n.gossip.Repair()
			n.puncher.Sweep()
			n.presence.Sweep()
			n.host.ForgetKeys()
			n.nameRival()
		}
		if !now.Before(saveAt) {
			saveAt = now.Add(saveInterval)
			save()
		}
		if !busy {
			select {
			case <-time.After(beat.Until(1)):
				continue
			case <-n.links.Changed():
			case <-n.ctx.Done():
			}
		}
		select {
		case <-time.After(time.Until(now.Add(tendInterval))):
		case <-n.ctx.Done():
		}
	}
}

// useAddressBook only logs a failure: a node can do without the file.
func (n *Network) useAddressBook(failure string, use func(path string) error) {
	if path := n.config.AddressBook; path != "" {
		if err := use(path); err != nil && n.log.Allows("", failure) {
			n.log.Warn(failure, "file", path, "err", err.Error())
		}
	}
}

// Close ends every link, and returns once the handlers have been told. No handler may block for ever.
func (n *Network) Close() error { return n.close() }

func (n *Network) shutDown() (err error) {
	n.stop(errClosing)
	n.tending.Wait()
	for _, closer := range slices.Backward(n.closers) {
		err = errors.Join(err, closer())
	}
	return err
}

// SetMaxBlockBytes sizes the queues for the chain's blocks. As in CometBFT, -1 means the largest.
func (n *Network) SetMaxBlockBytes(bytes int64) {
	if bytes < 0 {
		bytes = types.MaxBlockSizeBytes
	}
	n.links.Limits().SetMaxBlockBytes(bytes)
}

// ID is this node's peer ID.
func (n *Network) ID() string { return n.host.ID().String() }

// Addresses are where this node says it can be reached, in the form that Config.Peers takes.
func (n *Network) Addresses() []string { return n.links.Addresses() }
