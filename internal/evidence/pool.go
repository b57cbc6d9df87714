// Package evidence keeps evidence of misbehaviour and spreads it, so that it reaches a validator who
// can propose it.
package evidence

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"sync"

	dbm "github.com/cometbft/cometbft-db"
	"github.com/cometbft/cometbft/evidence"
	cmtlog "github.com/cometbft/cometbft/libs/log"
	sm "github.com/cometbft/cometbft/state"
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/internal/database"
	"github.com/oortbft/oort/internal/message"
	"github.com/oortbft/oort/internal/panics"
)

const (
	// maxPerAccused keeps a validator from burying others' offences under its own.
	maxPerAccused = 8
	maxPending    = 2048
	maxItemBytes  = 4 << 20
)

var errFull = errors.New("the evidence pool has no room for it: send it again once what is pending has been committed")

// A Pool holds one item for each offence that has not been committed. CometBFT's pool checks the
// items, so the verdict on a block's evidence does not depend on what is pending here.
type Pool struct {
	checker *evidence.Pool
	db      dbm.DB
	states  sm.Store
	blocks  evidence.BlockStore
	logger  cmtlog.Logger

	// mu is not held while signatures are checked, so peers and clients cannot keep the engine waiting.
	mu      sync.Mutex
	pending []*held // oldest first
	// reported holds double votes until their height has a block, whose time the item needs.
	reported map[offence][2]*types.Vote
}

type held struct {
	item     types.Evidence
	encoded  []byte
	offences []offence
}

// bytesInBlock counts the tag and the length that a list adds.
func (h *held) bytesInBlock() int64 {
	return int64(len(binary.AppendUvarint([]byte{0}, uint64(len(h.encoded)))) + len(h.encoded))
}

// NewPool opens the pool that is stored in db.
func NewPool(db dbm.DB, states sm.Store, blocks evidence.BlockStore, logger cmtlog.Logger) (*Pool, error) {
	checker, err := evidence.NewPool(withoutPending{db}, states, blocks)
	if err != nil {
		return nil, err
	}
	p := &Pool{
		checker: checker, db: db, states: states, blocks: blocks, logger: logger,
		reported: map[offence][2]*types.Vote{},
	}
	return p, p.load()
}

// AddEvidence takes an item from a peer or client, and strips its votes of their extensions. An
// offence that is known already is no error.
func (p *Pool) AddEvidence(item types.Evidence) (err error) {
	defer panics.Into(&err) // CometBFT's evidence code panics on some malformed input
	trim(item)
	if p.allPunished(offencesIn(item)) {
		return nil
	}
	if err := p.checker.CheckEvidence(types.EvidenceList{item}); err != nil {
		return types.NewErrInvalidEvidence(item, err)
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.keep(item)
}

// keep holds and stores a valid item, if it is news. It needs p.mu.
func (p *Pool) keep(item types.Evidence) error {
	h, err := p.hold(item)
	if h == nil {
		return err
	}
	p.logger.Info("Verified new evidence of misbehaviour", "height", item.Height(), "hash",
		fmt.Sprintf("%X", item.Hash()))
	return p.db.SetSync(pendingKey(item), h.encoded)
}

// hold returns nil for an item that it does not take. It needs p.mu.
func (p *Pool) hold(item types.Evidence) (*held, error) {
	encoded, err := encodeItem(item)
	if err != nil {
		return nil, err
	}
	h := &held{item: item, encoded: encoded, offences: offencesIn(item)}
	fresh, alike := slices.Clone(h.offences), 0
	for _, other := range p.pending {
		fresh = slices.DeleteFunc(fresh, func(o offence) bool { return slices.Contains(other.offences, o) })
		if accused(other.item) == accused(item) {
			alike++
		}
	}
	state := p.checker.State()
	switch limit := min(maxItemBytes, state.ConsensusParams.Evidence.MaxBytes); {
	case p.allPunished(fresh) || expired(item, state):
		return nil, nil
	case h.bytesInBlock() > limit:
		return nil, fmt.Errorf("the evidence takes %d bytes, and no block can carry more than %d", h.bytesInBlock(),
			limit)
	case alike >= maxPerAccused || len(p.pending) >= maxPending:
		return nil, errFull
	}
	p.pending = append(p.pending, h)
	return h, nil
}

func (p *Pool) allPunished(offences []offence) bool {
	return !slices.ContainsFunc(offences, func(o offence) bool {
		punished, _ := p.db.Has(punishedKey(o)) // in doubt, the item is kept
		return !punished
	})
}

func expired(item types.Evidence, state sm.State) bool {
	return evidence.IsEvidenceExpired(state.LastBlockHeight, state.LastBlockTime, item.Height(), item.Time(),
		state.ConsensusParams.Evidence)
}

// CheckEvidence judges a proposal's evidence, and keeps none of it.
func (p *Pool) CheckEvidence(list types.EvidenceList) error { return p.checker.CheckEvidence(list) }

// PendingEvidence returns the oldest items that fit, and their size. A limit of -1 is none.
func (p *Pool) PendingEvidence(maxBytes int64) (items []types.Evidence, size int64) {
	for _, h := range p.snapshot() {
		if grown := size + h.bytesInBlock(); maxBytes < 0 || grown <= maxBytes {
			items, size = append(items, h.item), grown
		}
	}
	return items, size
}

func (p *Pool) snapshot() []*held {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Clone(p.pending)
}

// ReportConflictingVotes takes two votes whose signatures the engine has checked.
func (p *Pool) ReportConflictingVotes(first, second *types.Vote) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.reported[doubleVoteBy(first)] = [2]*types.Vote{message.WithoutExtension(first), message.WithoutExtension(second)}
}

// Update follows a block that has been executed.
func (p *Pool) Update(state sm.State, committed types.EvidenceList) {
	p.mu.Lock()
	defer p.mu.Unlock()
	var err error
	for _, item := range committed {
		for _, o := range offencesIn(item) {
			err = errors.Join(err, p.db.Set(punishedKey(o), []byte{1}))
		}
	}
	p.checker.Update(state, committed)
	p.pending = slices.DeleteFunc(p.pending, func(h *held) bool {
		spent := expired(h.item, state) || (len(committed) > 0 && p.allPunished(h.offences))
		if spent {
			err = errors.Join(err, p.db.Delete(pendingKey(h.item)))
		}
		return spent
	})
	if len(committed) > 0 {
		err = errors.Join(err, database.Sync(p.db)) // the checker does not sync what it marks as committed
	}
	for o, votes := range p.reported {
		if o.height <= state.LastBlockHeight {
			delete(p.reported, o)
			err = errors.Join(err, p.keepReported(votes, state))
		}
	}
	if err != nil {
		p.logger.Error("Could not update the evidence pool", "err", err)
	}
}

// keepReported needs p.mu.
func (p *Pool) keepReported(votes [2]*types.Vote, state sm.State) (err error) {
	blockTime, validators := state.LastBlockTime, state.LastValidators
	if height := votes[0].Height; height < state.LastBlockHeight {
		meta := p.blocks.LoadBlockMeta(height)
		if meta == nil {
			return fmt.Errorf("a double vote is at height %d, whose block is not stored", height)
		}
		blockTime = meta.Header.Time
		validators, err = p.states.LoadValidators(height)
		if err != nil {
			return err
		}
	}
	item, err := types.NewDuplicateVoteEvidence(votes[0], votes[1], blockTime, validators)
	if err == nil {
		err = p.keep(item)
	}
	if errors.Is(err, errFull) {
		return nil // enough is pending against that validator
	}
	return err
}
