package check

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	coretypes "github.com/cometbft/cometbft/rpc/core/types"
	"github.com/cometbft/cometbft/types"
	"golang.org/x/sync/errgroup"
)

// The names of the checks in this package.
const (
	OneBlock     = "one block a height"
	ValidCommits = "commits verify"
	EqualApps    = "application hashes agree"
	NoRepeats    = "no transaction twice"
	NothingLost  = "no reported commit lost"
	Linearizable = "reads and writes linearizable"
)

const callTimeout = 30 * time.Second

// RPC is the part of CometBFT's client that the checks use.
type RPC interface {
	Status(ctx context.Context) (*coretypes.ResultStatus, error)
	Block(ctx context.Context, height *int64) (*coretypes.ResultBlock, error)
	BlockResults(ctx context.Context, height *int64) (*coretypes.ResultBlockResults, error)
	Commit(ctx context.Context, height *int64) (*coretypes.ResultCommit, error)
	Validators(ctx context.Context, height *int64, page, perPage *int) (*coretypes.ResultValidators, error)
}

// A Source is a node to read a chain from.
type Source struct {
	Name string
	RPC  RPC

	base, tip int64
	// last is the block just read, and validators the set that signs it.
	last       *coretypes.ResultBlock
	validators *types.ValidatorSet
}

// A Block is what a Ledger keeps of a height.
type Block struct {
	Height int64
	Time   time.Time
	Txs    int
}

// A Ledger is a chain as its nodes served it. After a fork it follows the first node.
type Ledger struct {
	Blocks []Block

	sources []*Source
	// heights gives the first height of each transaction.
	heights map[types.TxKey]int64
	// appHashes holds the first two different hashes that followed a block.
	appHashes                        map[string]bool
	verified                         map[string]bool // commits, at the height being read
	signedCommits                    int
	oneBlock, commits, apps, repeats Result
}

// An UnreadableError names the source that could not be read.
type UnreadableError struct {
	Source string
	Err    error
}

func (e *UnreadableError) Error() string { return fmt.Sprintf("reading %s: %v", e.Source, e.Err) }

func (e *UnreadableError) Unwrap() error { return e.Err }

// Read fetches every block that the sources hold, from each of them, and checks as it goes. An
// error means that a source could not be read, not that the chain is wrong.
func Read(ctx context.Context, sources []Source) (*Ledger, error) {
	l := &Ledger{
		heights: map[types.TxKey]int64{}, verified: map[string]bool{}, appHashes: map[string]bool{},
		oneBlock: Result{Name: OneBlock}, commits: Result{Name: ValidCommits}, apps: Result{Name: EqualApps},
		repeats: Result{Name: NoRepeats},
	}
	for _, source := range sources {
		l.sources = append(l.sources, &source)
	}
	if err := each(ctx, l.sources, (*Source).readRange); err != nil {
		return nil, err
	}
	for height := l.nextHeight(0); height != 0; height = l.nextHeight(height) {
		if err := l.readHeight(ctx, height); err != nil {
			return nil, err
		}
	}
	if len(l.Blocks) == 0 {
		return nil, errors.New("no running node has a block to check")
	}
	return l, nil
}

// Results gives the checks that need nothing but the chain.
func (l *Ledger) Results() Results {
	l.oneBlock.Summary = fmt.Sprintf("heights %d to %d on %d nodes", l.Blocks[0].Height,
		l.Blocks[len(l.Blocks)-1].Height, len(l.sources))
	l.commits.Summary = fmt.Sprintf("%d commits, every signature", l.signedCommits)
	l.apps.Summary = "in every header, and after each node's last block"
	l.repeats.Summary = fmt.Sprintf("%d transactions", len(l.heights))
	switch {
	case len(l.sources) == 1:
		l.apps.NotJudged("there is only one node, and nothing to compare it with")
	case len(l.appHashes) == 1 && l.appHashes[""]:
		l.apps.NotJudged("every hash is empty, so states could differ unseen. Return a hash of the state from FinalizeBlock")
	case len(l.appHashes) < 2:
		l.apps.NotJudged("the hash never changed, so it says nothing of the state")
	}
	if len(l.heights) == 0 {
		l.repeats.NotJudged("the blocks hold no transaction")
	}
	return Results{l.oneBlock, l.commits, l.apps, l.repeats}
}

// Reach is the last height that every source has got to.
func (l *Ledger) Reach() int64 {
	return slices.MinFunc(l.sources, func(a, b *Source) int { return cmp.Compare(a.tip, b.tip) }).tip
}

// pruned says that a height is in the past, and that no source had its block by the time it was read.
func (l *Ledger) pruned(height int64) bool {
	at, read := slices.BinarySearchFunc(l.Blocks, height, func(b Block, h int64) int { return cmp.Compare(b.Height, h) })
	return !read && at < len(l.Blocks)
}

func (l *Ledger) noteAppHash(hash []byte) {
	if len(l.appHashes) < 2 {
		l.appHashes[string(hash)] = true
	}
}

// nextHeight is the first height after the given one that some source holds, or zero.
func (l *Ledger) nextHeight(after int64) (next int64) {
	for _, s := range l.sources {
		if first := max(after+1, s.base); first <= s.tip && (next == 0 || first < next) {
			next = first
		}
	}
	return next
}

func (l *Ledger) readHeight(ctx context.Context, height int64) error {
	holders := slices.DeleteFunc(slices.Clone(l.sources),
		func(s *Source) bool { return height < s.base || height > s.tip })
	blocks := make([]*coretypes.ResultBlock, len(holders))
	err := each(ctx, holders, func(s *Source, ctx context.Context) (err error) {
		blocks[slices.Index(holders, s)], err = s.readBlock(ctx, height)
		return err
	})
	if err != nil {
		return err
	}
	clear(l.verified)
	var first *Source
	for i, s := range holders {
		if blocks[i] == nil {
			continue
		}
		if err := l.follow(ctx, s, height, blocks[i]); err != nil {
			if s.hasPruned(ctx, height) {
				continue
			}
			return &UnreadableError{s.Name, fmt.Errorf("at height %d: %w", height, err)}
		}
		if first == nil {
			first = s
			l.record(height, s.last.Block)
		}
		l.compare(height, first, s)
	}
	if slices.ContainsFunc(holders, func(s *Source) bool { return s.tip == height }) {
		l.compareExecution(ctx, height, holders)
	}
	return ctx.Err()
}

// follow checks that a block is sound and continues its own node's chain.
func (l *Ledger) follow(ctx context.Context, s *Source, height int64, next *coretypes.ResultBlock) error {
	block := next.Block
	if err := block.ValidateBasic(); err != nil {
		l.oneBlock.Failf("%s's block %d is malformed: %v", s.Name, height, err)
	} else if block.Height != height || !bytes.Equal(block.Hash(), next.BlockID.Hash) {
		l.oneBlock.Failf("%s's block %d is not the one that its ID names", s.Name, height)
	}
	if s.last != nil {
		if !block.LastBlockID.Equals(s.last.BlockID) || !bytes.Equal(block.ValidatorsHash, s.last.Block.NextValidatorsHash) {
			l.oneBlock.Failf("%s's block %d does not follow its block %d", s.Name, height, height-1)
		}
		l.verify(s, block.LastCommit)
	}
	s.last = next
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	if err := s.readValidators(ctx, height); err != nil {
		return err
	}
	if height == s.tip {
		seen, err := s.RPC.Commit(ctx, &height)
		if err != nil {
			return err
		}
		l.verify(s, seen.Commit)
	}
	return nil
}

// verify checks a commit for the source's last block.
func (l *Ledger) verify(s *Source, commit *types.Commit) {
	header := &s.last.Block.Header
	if commit == nil {
		l.commits.Failf("%s has no commit for block %d", s.Name, header.Height)
		return
	}
	encoded, _ := commit.ToProto().Marshal()
	key := string(encoded) + s.last.BlockID.Key()
	if l.verified[key] {
		return
	}
	l.verified[key] = true
	l.signedCommits++
	if !bytes.Equal(s.validators.Hash(), header.ValidatorsHash) {
		l.commits.Failf("%s's validators at height %d are not those of its header", s.Name, header.Height)
	} else if err := s.validators.VerifyCommit(header.ChainID, s.last.BlockID, header.Height, commit); err != nil {
		l.commits.Failf("%s's commit for block %d: %v", s.Name, header.Height, err)
	}
}

func (l *Ledger) record(height int64, block *types.Block) {
	l.Blocks = append(l.Blocks, Block{Height: height, Time: block.Time, Txs: len(block.Txs)})
	if block.LastBlockID.IsComplete() { // the first block has the hash of the genesis
		l.noteAppHash(block.AppHash)
	}
	for _, tx := range block.Txs {
		key := tx.Key()
		if earlier, seen := l.heights[key]; seen {
			l.repeats.Failf("%X is in block %d and again in block %d", key, earlier, height)
		} else {
			l.heights[key] = height
		}
	}
}

func (l *Ledger) compare(height int64, a, b *Source) {
	if !a.last.BlockID.Equals(b.last.BlockID) {
		l.oneBlock.Failf("at height %d %s has %.16s and %s has %.16s", height, a.Name, a.last.BlockID.Hash.String(), b.Name,
			b.last.BlockID.Hash.String())
	}
	if x, y := a.last.Block, b.last.Block; x.LastBlockID.Equals(y.LastBlockID) && !bytes.Equal(x.AppHash, y.AppHash) {
		l.apps.Failf("after block %d %s has %X and %s has %X", height-1, a.Name, x.AppHash, b.Name, y.AppHash)
	}
}

func each(ctx context.Context, sources []*Source, read func(*Source, context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	var reading errgroup.Group
	for _, s := range sources {
		reading.Go(func() error {
			if err := read(s, ctx); err != nil {
				return &UnreadableError{s.Name, err}
			}
			return nil
		})
	}
	return reading.Wait()
}

func (s *Source) readRange(ctx context.Context) error {
	status, err := s.RPC.Status(ctx)
	if err == nil {
		s.base, s.tip = max(status.SyncInfo.EarliestBlockHeight, 1), status.SyncInfo.LatestBlockHeight
	}
	return err
}

// readBlock returns nil for a block that was pruned since the range was read.
func (s *Source) readBlock(ctx context.Context, height int64) (*coretypes.ResultBlock, error) {
	block, err := s.RPC.Block(ctx, &height)
	if err == nil && block.Block != nil {
		return block, nil
	}
	if s.hasPruned(ctx, height) {
		return nil, nil
	}
	return nil, errors.Join(fmt.Errorf("block %d is missing", height), err)
}

// hasPruned asks whether a height has gone since the range was read, and if so goes on from what is left.
func (s *Source) hasPruned(ctx context.Context, height int64) bool {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	status, err := s.RPC.Status(ctx)
	if err != nil || status.SyncInfo.EarliestBlockHeight <= height {
		return false
	}
	s.base, s.tip, s.last = status.SyncInfo.EarliestBlockHeight, max(s.tip, status.SyncInfo.LatestBlockHeight), nil
	return true
}

func (s *Source) readValidators(ctx context.Context, height int64) error {
	if s.validators != nil && bytes.Equal(s.validators.Hash(), s.last.Block.ValidatorsHash) {
		return nil
	}
	var all []*types.Validator
	for page, perPage := 1, 100; ; page++ {
		part, err := s.RPC.Validators(ctx, &height, &page, &perPage)
		if err != nil {
			return err
		}
		all = append(all, part.Validators...)
		if len(all) >= part.Total || len(part.Validators) == 0 {
			s.validators, err = types.ValidatorSetFromExistingValidators(all)
			return err
		}
	}
}
