package testnet

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/consensus"
)

const (
	shownBlocks  = 12
	shownSeconds = 60
	// maxFollowed bounds the blocks that a watcher keeps, and fetches after a pause.
	maxFollowed = 6000
	// metasPerCall is how many block summaries the blockchain route gives at once.
	metasPerCall = 20
)

// A BlockView is a block and how it was decided. How is empty if no node could say.
type BlockView struct {
	Height int64  `json:"height"`
	Txs    int    `json:"txs"`
	How    string `json:"how"`
	// DecidedIn says in words what How, CommitRound and Round say.
	DecidedIn   string         `json:"decided_in"`
	CommitRound int32          `json:"commit_round"`
	Round       int32          `json:"round"`
	Duration    time.Duration  `json:"duration"`
	Proposals   []ProposalView `json:"proposals"`

	committed time.Time
}

// A ProposalView is what became of the proposal of the validator so named.
type ProposalView struct {
	Name   string `json:"name"`
	Chosen bool   `json:"chosen"`
	Lead   bool   `json:"lead"`
	Txs    int32  `json:"txs"`
}

// A SecondView sums up one second of the chain.
type SecondView struct {
	Blocks int `json:"blocks"`
	Txs    int `json:"txs"`
	// Latency is the median time from proposal to commit, or zero if none is known.
	Latency time.Duration `json:"latency"`
}

// recentBlocks are consecutive, oldest first.
type recentBlocks []BlockView

// followChain adds the last minute's blocks that are new since the last look.
func (w *watcher) followChain(ctx context.Context) {
	var sources []int
	for index, member := range w.nodes {
		if member.Answered {
			sources = append(sources, index)
		}
	}
	slices.SortStableFunc(sources, func(a, b int) int { return cmp.Compare(w.nodes[b].Height, w.nodes[a].Height) })
	if len(sources) == 0 {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, answerTimeout)
	defer cancel()
	w.recent.extend(ctx, w.clients[sources[0]], w.nodes[sources[0]].Height)

	// Each decision costs a call, so a fast chain's latency is sampled from the blocks on show.
	for i := max(0, len(w.recent)-shownBlocks); i < len(w.recent); i++ {
		for _, source := range sources {
			block := &w.recent[i]
			if (block.How == "" || block.How == consensus.ByFetch) && block.Height <= w.nodes[source].Height {
				w.explain(ctx, w.clients[source], block)
			}
		}
	}
}

func (r *recentBlocks) extend(ctx context.Context, client *Client, tip int64) {
	known := int64(0)
	if len(*r) > 0 {
		known = (*r)[len(*r)-1].Height
	}
	if tip <= known {
		return
	}
	now, committed := time.Now(), commitTime(ctx, client, tip)
	var found []BlockView
	for tip > known && len(found) < maxFollowed &&
		(len(found) < shownBlocks || now.Sub(committed) < shownSeconds*time.Second) {
		page, err := client.BlockchainInfo(ctx, max(known+1, tip-metasPerCall+1), tip)
		if err != nil || len(page.BlockMetas) == 0 {
			break
		}
		for _, meta := range page.BlockMetas {
			found = append(found, BlockView{Height: meta.Header.Height, Txs: meta.NumTxs, committed: committed})
			// A header's time is that of the previous block's commit.
			tip, committed = meta.Header.Height-1, meta.Header.Time
		}
	}
	if len(found) > 0 && tip > known {
		*r = nil
	}
	slices.Reverse(found)
	*r = append(*r, found...)
	*r = (*r)[max(0, len(*r)-maxFollowed):]
}

// commitTime is when a block's last precommit was signed, or now if the node does not say.
func commitTime(ctx context.Context, client *Client, height int64) time.Time {
	commit, err := client.Commit(ctx, &height)
	if err != nil || commit.Commit == nil || len(commit.Commit.Signatures) == 0 {
		return time.Now()
	}
	byTime := func(a, b types.CommitSig) int { return a.Timestamp.Compare(b.Timestamp) }
	return slices.MaxFunc(commit.Commit.Signatures, byTime).Timestamp
}

func (w *watcher) explain(ctx context.Context, client *Client, block *BlockView) {
	decision, err := client.Decision(ctx, block.Height)
	if err != nil {
		return
	}
	block.How, block.Round, block.Duration, block.Proposals = decision.How, decision.Round, decision.Duration, nil
	block.CommitRound, block.DecidedIn = decision.CommitRound, DecidedIn(decision)
	for _, p := range decision.Proposals {
		block.Proposals = append(block.Proposals, ProposalView{
			Name: w.name(p.Validator), Chosen: p.Chosen, Lead: p.Lead, Txs: p.Txs,
		})
	}
}

// DecidedIn says which round decided a block, and how.
func DecidedIn(d consensus.Decision) string {
	switch d.How {
	case consensus.ByQuickRound:
		return "round 0, by the leader"
	case consensus.ByEarlyRound:
		return fmt.Sprintf("round %d, early round %d", d.CommitRound, d.Round)
	case consensus.ByMainProtocol:
		return fmt.Sprintf("round %d, main protocol phase %d", d.CommitRound, d.Round)
	}
	return "fetched from a peer"
}

func (r recentBlocks) newest() []BlockView {
	shown := append([]BlockView{}, r[max(0, len(r)-shownBlocks):]...)
	slices.Reverse(shown)
	return shown
}

func (r recentBlocks) quiet(now time.Time) time.Duration {
	if len(r) == 0 {
		return 0
	}
	return max(0, now.Sub(r[len(r)-1].committed))
}

// bySecond leaves out the second in progress, which would always look slow.
func (r recentBlocks) bySecond(now time.Time) []SecondView {
	seconds := make([]SecondView, shownSeconds)
	latencies := make([][]time.Duration, shownSeconds)
	for _, block := range r {
		if i := block.committed.Unix() - (now.Unix() - shownSeconds); i >= 0 && i < shownSeconds {
			seconds[i].Blocks++
			seconds[i].Txs += block.Txs
			if block.Duration > 0 {
				latencies[i] = append(latencies[i], block.Duration)
			}
		}
	}
	for i, samples := range latencies {
		slices.Sort(samples)
		if len(samples) > 0 {
			seconds[i].Latency = samples[len(samples)/2]
		}
	}
	return seconds
}
