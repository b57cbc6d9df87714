// Package outage holds back all that one validator sends, and keeps moving to another. Nothing is lost:
// what was held arrives, in order, once the outage has moved on.
package outage

import (
	"context"
	"math/rand/v2"
	"sync"
	"time"
)

// A Kind says how an outage chooses its validator.
type Kind string

// The kinds, as the outage verb spells them.
const (
	Off      Kind = "off"
	Moving   Kind = "moving"   // to a random other validator each second
	Proposer Kind = "proposer" // to whoever is the proposer
)

// Kinds lists them.
var Kinds = []Kind{Moving, Proposer, Off}

// Nobody stands where a node's number would.
const Nobody = -1

const (
	moveInterval = time.Second
	// askInterval is the most that asking adds to a link's delay, and it adds nothing to a longer one.
	askInterval = 20 * time.Millisecond
	// askTimeout ends the wait for a node that is frozen.
	askTimeout = time.Second
)

// always is before anything was sent.
var always = time.Unix(0, 0)

// Links can hold back what a node sends.
type Links interface {
	// Hold keeps back what the node has sent since a moment, and will send. It replaces the last hold.
	Hold(node int, since time.Time)
	Release(node int)
}

// A Network is what an outage acts on.
type Network struct {
	Links Links
	// Nodes counts all, of which the first are the Validators.
	Nodes, Validators int
	// Ask learns whom a node takes for the proposer.
	Ask  func(ctx context.Context, node int) (Report, error)
	Seed uint64
}

// An Outage runs until it is stopped. Its methods may be called concurrently.
type Outage struct {
	network Network
	kind    Kind
	cancel  context.CancelFunc
	running sync.WaitGroup

	mu   sync.Mutex
	held int
	// By node: its last answer, and when that was asked for. Only Proposer asks.
	reports []Report
	asked   []time.Time
}

// Start begins an outage. Moving needs two validators.
func Start(kind Kind, network Network) *Outage {
	ctx, cancel := context.WithCancel(context.Background())
	o := &Outage{network: network, kind: kind, cancel: cancel, held: Nobody}
	switch kind {
	case Moving:
		random := rand.New(rand.NewPCG(network.Seed, 0))
		o.moveTo(random.IntN(network.Validators))
		o.running.Go(func() { o.wander(ctx, random) })
	case Proposer:
		o.reports = make([]Report, network.Nodes)
		for node := range network.Nodes {
			o.asked = append(o.asked, time.Now())
			network.Links.Hold(node, o.asked[node])
		}
		for node := range network.Nodes {
			o.running.Go(func() { o.watch(ctx, node) })
		}
	case Off:
	}
	return o
}

// Kind is what the outage was started as.
func (o *Outage) Kind() Kind { return o.kind }

// Held is the node that is held back now, or Nobody.
func (o *Outage) Held() int {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.held
}

// Stop delivers all that was held.
func (o *Outage) Stop() {
	o.cancel()
	o.running.Wait()
	for node := range o.network.Nodes {
		o.network.Links.Release(node)
	}
}

func (o *Outage) wander(ctx context.Context, random *rand.Rand) {
	count := o.network.Validators
	for ticker := time.NewTicker(moveInterval); await(ctx, ticker); {
		o.mu.Lock()
		o.moveTo((o.held + 1 + random.IntN(count-1)) % count)
		o.mu.Unlock()
	}
}

// watch lets a node's bytes through only up to the moment at which it was last asked. A proposal so cannot
// arrive before its sender has had to say that it is the proposer, however short the links are.
func (o *Outage) watch(ctx context.Context, node int) {
	for ticker := time.NewTicker(askInterval); await(ctx, ticker); {
		asked := time.Now()
		asking, cancel := context.WithTimeout(ctx, askTimeout)
		report, err := o.network.Ask(asking, node)
		cancel()
		if err != nil {
			report = Report{}
		}
		o.hear(node, asked, report)
	}
}

func (o *Outage) hear(node int, asked time.Time, report Report) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.reports[node], o.asked[node] = report, asked
	o.moveTo(proposerOf(o.reports, o.held))
	if node != o.held {
		o.network.Links.Hold(node, asked)
	}
}

func (o *Outage) moveTo(next int) {
	last := o.held
	if next == last {
		return
	}
	o.held = next
	if next != Nobody {
		o.network.Links.Hold(next, always)
	}
	switch {
	case last == Nobody:
	case o.kind == Proposer:
		o.network.Links.Hold(last, o.asked[last])
	default:
		o.network.Links.Release(last)
	}
}

func await(ctx context.Context, ticker *time.Ticker) bool {
	select {
	case <-ticker.C:
		return true
	case <-ctx.Done():
		return false
	}
}
