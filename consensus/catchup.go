package consensus

import (
	"errors"
	"fmt"
	"slices"
	"time"

	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/internal/message"
)

// As with bodies, a request for blocks is never cancelled, and time only widens the search.

const (
	// fetchPeers is how many requests may be open and not yet overdue.
	fetchPeers = 4
	// Blocks are fetched up to fetchHeights ahead, until fetchBytes of them wait to be executed.
	fetchHeights = 512
	fetchBytes   = 16 << 20
	// minFetchWait is the least time until a request is overdue and another peer is asked too.
	minFetchWait = 500 * time.Millisecond
	// stallLimit is how long a peer may owe blocks that this node has since got elsewhere.
	stallLimit = 30 * time.Second
	// catchingUpLag is how far behind a node must be to say so.
	catchingUpLag = 8
)

// catchUp holds blocks that peers have sent. Each is verified when its turn comes, since only then
// are its validators known.
type catchUp struct {
	blocks      map[int64]fetchedBlock
	bytes       int
	turn        int       // spreads requests over peers
	behindSince time.Time // when a peer was first seen past the current height
	lastFetched bool      // whether the last block came this way
}

type fetchedBlock struct {
	message.Committed
	from *peer
}

type blocksRequest struct {
	message.WantBlocks
	askedAt time.Time
}

func (u *catchUp) forget(height int64) {
	u.bytes -= len(u.blocks[height].Block) + len(u.blocks[height].Commit)
	delete(u.blocks, height)
}

// pass notes that a height is committed.
func (u *catchUp) pass(height int64, fetched bool) {
	u.forget(height - 1)
	u.forget(height)
	u.behindSince, u.lastFetched = time.Time{}, fetched
}

func (p *peer) hasBlock(height int64) bool {
	return p.status.Base <= height && height < p.status.Height
}

// catchingUp says whether the node is well behind. A lone peer's word counts only while fetching works.
func (c *Core) catchingUp() bool {
	h := c.height
	return c.honestPeerBeyond(h.number+catchingUpLag) || (c.catchUp.lastFetched && slices.ContainsFunc(c.peers, func(p *peer) bool {
		return p.hasBlock(h.number) && p.hasBlock(h.number+catchingUpLag)
	}))
}

// firstWanted is the current height, or the last if its commit lacks extensions: see completeLastCommit.
func (h *height) firstWanted() int64 {
	if h.last != nil && !h.last.usable() && h.agreement != nil {
		return h.number - 1
	}
	return h.number
}

func (c *Core) askForBlocks() {
	h := c.height
	first := h.firstWanted()
	for _, p := range c.peers {
		if r := p.blocksAsked; r != nil && r.From < first && c.reached(r.askedAt.Add(stallLimit)) {
			p.blocksAsked = nil
			c.drop(p, fmt.Errorf("it has not sent block %d, which it announced, in %v", r.From, stallLimit))
		}
	}
	if h.diverged || (first == h.number && !c.worthFetching()) {
		return
	}
	var open []*blocksRequest
	for _, p := range c.peers {
		r := p.blocksAsked
		if r != nil && !p.dropped && !c.reached(r.askedAt.Add(max(minFetchWait, 4*c.patience.span()))) {
			open = append(open, r)
		}
	}
	coming := func(height int64) bool {
		_, here := c.catchUp.blocks[height]
		return here || slices.ContainsFunc(open, func(r *blocksRequest) bool { return r.From <= height && height < r.From+int64(r.Count) })
	}
	for from := first; from < h.number+fetchHeights; from++ {
		if from > h.number && (len(open) >= fetchPeers || c.catchUp.bytes > fetchBytes) {
			return
		}
		if coming(from) {
			continue
		}
		source := c.blockSource(from)
		if source == nil && from < h.number {
			continue
		} else if source == nil {
			return
		}
		request := &blocksRequest{message.WantBlocks{From: from, Count: 1}, c.now()}
		for next := from + 1; request.Count < message.MaxWantedBlocks && source.hasBlock(next) && !coming(next); next++ {
			request.Count++
		}
		source.blocksAsked, open = request, append(open, request)
		c.limits.raise(source.Peer, h.limits.frame)
		send(source, message.Encode(request.WantBlocks))
		c.wakeAt(c.now().Add(minFetchWait))
	}
}

// worthFetching gives a validator that is one height behind a moment to finish by itself, since
// what it needs is usually on its way.
func (c *Core) worthFetching() bool {
	h, u := c.height, &c.catchUp
	if !slices.ContainsFunc(c.peers, func(p *peer) bool { return p.status.Height > h.number }) {
		return false
	}
	if u.behindSince.IsZero() {
		u.behindSince = c.now()
	}
	return h.agreement == nil || h.started.IsZero() || c.honestPeerBeyond(h.number+1) || c.reached(u.behindSince.Add(2*c.patience.span()))
}

// blockSource takes turns among the free peers that have a block. Validators go first, since
// strangers that claim to have it can be many.
func (c *Core) blockSource(height int64) *peer {
	var validators, others []*peer
	for _, p := range c.peers {
		switch {
		case p.blocksAsked != nil || !p.hasBlock(height):
		case p.index != notValidator:
			validators = append(validators, p)
		default:
			others = append(others, p)
		}
	}
	c.catchUp.turn++
	for _, sources := range [][]*peer{validators, others} {
		if len(sources) > 0 {
			return sources[c.catchUp.turn%len(sources)]
		}
	}
	return nil
}

func (c *Core) receiveBlocks(p *peer, answer message.Blocks) error {
	request, u := p.blocksAsked, &c.catchUp
	if request == nil || len(answer.Blocks) > request.Count {
		return errors.New("it sent blocks that nobody asked for")
	}
	p.blocksAsked = nil
	if p.index == notValidator {
		c.limits.reset(p.Peer)
	}
	if len(answer.Blocks) == 0 && answer.Base <= request.From {
		return fmt.Errorf("it announced block %d and does not have it", request.From)
	}
	p.status.Base = max(p.status.Base, answer.Base)
	if u.blocks == nil {
		u.blocks = map[int64]fetchedBlock{}
	}
	for i, committed := range answer.Blocks {
		height := request.From + int64(i)
		if _, here := u.blocks[height]; here || height < c.height.firstWanted() || (height > c.height.number && u.bytes > 2*fetchBytes) {
			continue
		}
		u.blocks[height] = fetchedBlock{message.Committed{Block: slices.Clone(committed.Block), Commit: slices.Clone(committed.Commit)}, p}
		u.bytes += len(committed.Block) + len(committed.Commit)
	}
	return nil
}

// completeLastCommit takes the last block's commit from a peer. State sync supplies it without its
// extensions, and the chain may need this validator's proposal before it can make another.
func (c *Core) completeLastCommit() {
	h := c.height
	fetched, ok := c.catchUp.blocks[h.number-1]
	if !ok {
		return
	}
	c.catchUp.forget(h.number - 1)
	commit, err := c.verifyLastCommit(fetched.Commit, h.last.ballots.extensions)
	if err != nil {
		c.drop(fetched.from, fmt.Errorf("it sent a false commit for height %d: %w", h.number-1, err))
		return
	}
	h.last.commit, h.last.signers = commit, signersOf(commit)
}

// commitFetched commits the current height from a peer's block, if there is one.
func (c *Core) commitFetched() {
	h, u := c.height, &c.catchUp
	fetched, ok := u.blocks[h.number]
	if !ok || h.diverged {
		return
	}
	block, commit, err := c.verifyFetched(fetched.Committed)
	if err != nil {
		c.drop(fetched.from, fmt.Errorf("it sent a false block %d: %w", h.number, err))
		for height, other := range u.blocks {
			if other.from == fetched.from {
				u.forget(height)
			}
		}
		return
	}
	if err := c.executor.ValidateBlockSkipLastCommit(h.state, block.Block); err != nil {
		h.diverged = true
		c.reportDivergence(block.AppHash, block.LastResultsHash, err)
		return
	}
	if h.block != nil && !h.block.id.Equals(block.id) {
		c.Logger.Error("the chain committed another block than this node assembled: the application's ProcessProposal is not deterministic",
			"height", h.number, "committed", block.id.Hash.String(), "assembled", h.block.id.Hash.String())
	} else if h.self != notValidator && h.ballots.own == nil && commit.Round <= resignRound && !c.honestPeerBeyond(h.number+1) {
		// The others are still collecting precommits. A refusal only means that it has signed before.
		_ = c.sign(block, commit.Round)
		c.flush()
	}
	if c.err == nil {
		c.commit(block, c.count(block, commit))
	}
}

// verifyFetched checks the commit first, so that only bytes which a quorum signed are decoded as a block.
func (c *Core) verifyFetched(fetched message.Committed) (*sealedBlock, *types.ExtendedCommit, error) {
	h := c.height
	commit, err := message.DecodeCommit(fetched.Commit, h.number, h.state.Validators)
	if err == nil {
		err = c.verifyCommit(h.ballots, commit, h.ballots.extensions)
	}
	if err != nil {
		return nil, nil, fmt.Errorf("commit: %w", err)
	}
	if len(fetched.Block) == 0 {
		return nil, nil, errors.New("it is empty")
	}
	parts := types.NewPartSetFromData(fetched.Block, types.BlockPartSizeBytes)
	if !parts.HasHeader(commit.BlockID.PartSetHeader) {
		return nil, nil, errors.New("it is not the block that the commit is for")
	}
	var encoded cmtproto.Block
	if err := encoded.Unmarshal(fetched.Block); err != nil {
		return nil, nil, err
	}
	block, err := types.BlockFromProto(&encoded)
	if err != nil {
		return nil, nil, err
	}
	if !block.HashesTo(commit.BlockID.Hash) {
		return nil, nil, errors.New("its hash is not the commit's")
	}
	if err := checkCommitTime(commit.ToCommit(), h.state.Validators, block.Time); err != nil {
		return nil, nil, err
	}
	for index := range signersOf(commit).Members() {
		// A quorum's worth is settled, so the application is not asked about these again.
		h.ballots.keep(commit.GetExtendedVote(int32(index)))
		h.ballots.examined = h.ballots.examined.With(index)
	}
	return &sealedBlock{block, parts, commit.BlockID}, commit, nil
}
