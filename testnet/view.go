package testnet

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/consensus"
	"github.com/oortbft/oort/testnet/internal/homes"
)

// A View is what the dashboard and the status verb show.
type View struct {
	ChainID   string     `json:"chain_id"`
	Dashboard string     `json:"dashboard"`
	Nodes     []NodeView `json:"nodes"`
	// Links goes by sender and then receiver.
	Links [][]Shape `json:"links"`
	// Outage is as in the Manifest.
	Outage string `json:"outage,omitempty"`
	// Load says that the dashboard's load is on.
	Load bool `json:"load"`
	// Blocks holds the newest, first.
	Blocks []BlockView `json:"blocks"`
	// Seconds covers the last minute, oldest first.
	Seconds []SecondView `json:"seconds"`
	// Quiet is the time since the newest block.
	Quiet time.Duration `json:"quiet"`
}

// A NodeView is a node and what it last said of itself.
type NodeView struct {
	Node
	// Faults describes the node's Condition.
	Faults []string `json:"faults"`
	// Power is the node's voting power, zero for a full node.
	Power    int64 `json:"power"`
	Answered bool  `json:"answered"`
	// Height is the node's newest block.
	Height int64  `json:"height"`
	Peers  int    `json:"peers"`
	Step   string `json:"step"`
	// StepAge is how long the node has been at its next height.
	StepAge time.Duration `json:"step_age"`
	Waiting []string      `json:"waiting"`
	// Unlinked names the other validators that the node has no link to.
	Unlinked []string `json:"unlinked"`
	Trouble  string   `json:"trouble"`
}

// A watcher asks the nodes only while somebody looks, so that an unwatched network costs nothing.
type watcher struct {
	roster  Roster
	clients []*Client
	// owners maps a validator's address to the first node that holds its key.
	owners map[string]int

	mu     sync.Mutex
	nodes  []NodeView
	recent recentBlocks
}

func newWatcher(roster Roster, clients []*Client, owners map[string]int) *watcher {
	return &watcher{roster: roster, clients: clients, owners: owners, nodes: make([]NodeView, roster.Size())}
}

// view adds to a manifest what the nodes say.
func (w *watcher) view(ctx context.Context, manifest Manifest) View {
	w.mu.Lock()
	defer w.mu.Unlock()
	var asking sync.WaitGroup
	for index, member := range manifest.Nodes {
		asking.Go(func() { w.nodes[index] = w.ask(ctx, index, member) })
	}
	asking.Wait()
	w.followChain(ctx)
	now := time.Now()
	return View{
		ChainID: manifest.ChainID, Dashboard: manifest.Dashboard, Outage: manifest.Outage, Nodes: slices.Clone(w.nodes),
		Blocks: w.recent.newest(), Seconds: w.recent.bySecond(now), Quiet: w.recent.quiet(now),
	}
}

func (w *watcher) ask(ctx context.Context, index int, member Node) NodeView {
	view := NodeView{
		Node: member, Faults: member.Condition.Faults(), Height: w.nodes[index].Height, Power: w.nodes[index].Power,
	}
	if owner, validates := w.roster.Validator(index); validates && view.Height == 0 {
		view.Power = w.roster.Powers[owner]
	}
	if member.State != Running {
		return view
	}
	ctx, cancel := context.WithTimeout(ctx, answerTimeout)
	defer cancel()
	status, err := w.clients[index].Status(ctx)
	if err != nil {
		return view
	}
	view.Answered, view.Height, view.Power = true, status.SyncInfo.LatestBlockHeight, status.ValidatorInfo.VotingPower
	progress, err := w.clients[index].Progress(ctx)
	if err != nil {
		return view
	}
	view.Step, view.Trouble, view.Peers = progress.Step, progress.Trouble, len(progress.Peers)
	if !progress.Since.IsZero() {
		view.StepAge = time.Since(progress.Since)
	}
	if progress.CatchingUp && len(progress.Peers) > 0 {
		view.Step = "catching up"
	}
	for _, need := range progress.Waiting {
		view.Waiting = append(view.Waiting, w.describe(need))
	}
	own, _ := w.roster.Validator(index)
	for validator := range w.roster.Powers {
		name := homes.Name(validator)
		isIt := func(p consensus.PeerStatus) bool { return w.name(p.Validator) == name }
		if validator != own && !slices.ContainsFunc(progress.Peers, isIt) {
			view.Unlinked = append(view.Unlinked, name)
		}
	}
	return view
}

func (w *watcher) describe(need consensus.Need) string {
	if len(need.From) == 0 {
		return need.What
	}
	names := make([]string, len(need.From))
	for i, address := range need.From {
		names[i] = w.name(address)
	}
	slices.Sort(names)
	return fmt.Sprintf("%s from %s", need.What, strings.Join(names, ", "))
}

func (w *watcher) name(validator types.Address) string {
	if index, known := w.owners[string(validator)]; known {
		return homes.Name(index)
	}
	return fmt.Sprintf("%.8s", validator.String())
}
