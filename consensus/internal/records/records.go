// Package records stores what the engine needs beside CometBFT's blocks and state: how each height was decided,
// which evidence is committed, and how far back this node can judge evidence.
package records

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"sort"

	dbm "github.com/cometbft/cometbft-db"
	sm "github.com/cometbft/cometbft/state"
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/internal/wire"
)

// Version 2 adds the round of its commit to a decision, where that is not 0.
const version = 2

// The first byte of each key.
const (
	keyHistory  = 'h' // the format version, history and base
	keyDecision = 'd' // and a height: how it was decided
	keyEvidence = 'e' // and a hash: the height that committed it
)

// Records are kept in one database.
type Records struct {
	db dbm.DB
	// history is the height from which this node has executed every block and holds every header.
	history int64
	// base is the block store's, when history was last checked.
	base int64
	// inherited says that the last engine on this home, if there was one, kept no locks.
	inherited bool
}

// Open writes nothing: see Claim. The node is about to decide the height next.
func Open(db dbm.DB, blocks sm.BlockStore, next int64) (*Records, error) {
	r := &Records{db: db}
	stored, err := db.Get([]byte{keyHistory})
	if err != nil {
		return nil, fmt.Errorf("reading the consensus records: %w", err)
	}
	if stored == nil {
		r.base = cmp.Or(blocks.Base(), next)
		r.history = r.base
		// A home without blocks is new, reset or from state sync. It shows no earlier engine.
		r.inherited = blocks.Height() > 0
		return r, nil
	}
	reader := wire.NewReader(stored)
	found := reader.Uint()
	if found != 1 && found != version {
		return nil, fmt.Errorf("the consensus records have format %d and this release reads format %d: "+
			"run the release that wrote them", found, version)
	}
	r.inherited = found == 1
	r.history, r.base = reader.Int64(math.MaxInt64), reader.Int64(math.MaxInt64)
	if err := reader.Finish(); err != nil {
		return nil, fmt.Errorf("reading the consensus records: %w", err)
	}
	if blocks.Base() == 0 {
		r.history, r.base = next, next // state sync has moved the node since
	}
	return r, nil
}

// History is the lowest height whose evidence this node can judge.
func (r *Records) History() int64 { return r.history }

// Inherited says that the last engine on this home kept no locks.
func (r *Records) Inherited() bool { return r.inherited }

// Claim marks the records as this release's, so that no later start finds them inherited.
func (r *Records) Claim(blocks sm.BlockStore) error {
	r.inherited = false
	return errors.Join(r.FollowPruning(blocks), r.db.SetSync([]byte{keyHistory}, r.encodeHistory()))
}

func (r *Records) encodeHistory() []byte {
	var w wire.Writer
	w.Int(version)
	w.Int64(r.history)
	w.Int64(r.base)
	return w
}

// FollowPruning drops the decisions of pruned blocks, and moves history past pruned headers. Each
// pruning deletes the headers of a prefix of its blocks: those too old for evidence.
func (r *Records) FollowPruning(blocks sm.BlockStore) error {
	to := blocks.Base()
	if to <= r.base {
		return nil
	}
	from := min(r.history, to) // a header that was spared earlier may have expired since
	hasHeader := func(i int) bool { return blocks.LoadBlockMeta(from+int64(i)) != nil }
	if gone := sort.Search(int(to-from), hasHeader); gone > 0 {
		r.history = from + int64(gone)
	}
	r.base = to
	keys, err := r.db.Iterator(decisionKey(0), decisionKey(to))
	if err != nil {
		return err
	}
	batch := r.db.NewBatch()
	defer batch.Close()
	for ; keys.Valid() && err == nil; keys.Next() {
		err = batch.Delete(keys.Key())
	}
	return errors.Join(err, keys.Close(), batch.Write(), r.db.Set([]byte{keyHistory}, r.encodeHistory()))
}

func decisionKey(height int64) []byte {
	return binary.BigEndian.AppendUint64([]byte{keyDecision}, uint64(height))
}

func evidenceKey(item types.Evidence) []byte { return append([]byte{keyEvidence}, item.Hash()...) }

// Remember runs before a block is stored. Only the evidence is synced: a lost decision harms nothing.
func (r *Records) Remember(height int64, decision []byte, evidence types.EvidenceList) error {
	for _, item := range evidence {
		if err := r.db.SetSync(evidenceKey(item), binary.AppendUvarint(nil, uint64(height))); err != nil {
			return err
		}
	}
	return r.db.Set(decisionKey(height), decision)
}

// Decision is what Remember was given for a height, or nil. Any goroutine may call it.
func (r *Records) Decision(height int64) ([]byte, error) { return r.db.Get(decisionKey(height)) }

// EvidenceCommitted says whether a block below the given height holds the evidence.
func (r *Records) EvidenceCommitted(item types.Evidence, below int64) (bool, error) {
	stored, err := r.db.Get(evidenceKey(item))
	height, _ := binary.Uvarint(stored)
	return stored != nil && int64(height) < below, err
}
