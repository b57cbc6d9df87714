package consensus

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"sort"
	"time"

	dbm "github.com/cometbft/cometbft-db"
	"github.com/cometbft/cometbft/crypto"
	sm "github.com/cometbft/cometbft/state"
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/internal/wire"
)

// Version 2 adds the round of its commit to a decision, where that is not 0.
const recordsVersion = 2

// The first byte of each key.
const (
	keyHistory  = 'h' // the format version, history and base
	keyDecision = 'd' // and a height: how it was decided
	keyEvidence = 'e' // and a hash: the height that committed it
)

// records is what the engine stores beside CometBFT's blocks and state.
type records struct {
	db dbm.DB
	// history is the height from which this node has executed every block and holds every header.
	history int64
	// base is the block store's, when history was last checked.
	base int64
	// inherited says that the last engine on this home, if there was one, kept no locks.
	inherited bool
}

// openRecords writes nothing: see claim.
func openRecords(db dbm.DB, blocks sm.BlockStore, state sm.State) (*records, error) {
	r, next := &records{db: db}, nextHeight(state)
	stored, err := db.Get([]byte{keyHistory})
	if err != nil {
		return nil, fmt.Errorf("reading the consensus records: %w", err)
	}
	if stored == nil {
		if r.base = blocks.Base(); r.base == 0 {
			r.base = next
		}
		// A state with no block under it is from state sync, and no engine has run on it.
		r.history, r.inherited = r.base, blocks.Height() == state.LastBlockHeight
		return r, nil
	}
	reader := wire.NewReader(stored)
	version := reader.Uint()
	if r.inherited = version == 1; version != 1 && version != recordsVersion {
		return nil, fmt.Errorf("the consensus records have format %d and this release reads format %d: run the release that wrote them", version, recordsVersion)
	}
	r.history, r.base = reader.Int64(math.MaxInt64), reader.Int64(math.MaxInt64)
	if err := reader.Finish(); err != nil {
		return nil, fmt.Errorf("reading the consensus records: %w", err)
	}
	if blocks.Base() == 0 {
		r.history, r.base = next, next // state sync has moved the node since
	}
	return r, nil
}

// claim marks the records as this release's, so that no later start finds them inherited.
func (r *records) claim(blocks sm.BlockStore) error {
	r.inherited = false
	return errors.Join(r.followPruning(blocks), r.db.SetSync([]byte{keyHistory}, r.encodeHistory()))
}

func (r *records) encodeHistory() []byte {
	var w wire.Writer
	w.Int(recordsVersion)
	w.Int64(r.history)
	w.Int64(r.base)
	return w
}

// followPruning drops the decisions of pruned blocks, and moves history past pruned headers. Each
// pruning deletes the headers of a prefix of its blocks: those too old for evidence.
func (r *records) followPruning(blocks sm.BlockStore) error {
	from, to := r.base, blocks.Base()
	if to <= from {
		return nil
	}
	if gone := sort.Search(int(to-from), func(i int) bool { return blocks.LoadBlockMeta(from+int64(i)) != nil }); gone > 0 {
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

// remember runs before a block is stored. Only the evidence is synced: a lost decision harms nothing.
func (r *records) remember(decision Decision, evidence types.EvidenceList) error {
	for _, item := range evidence {
		if err := r.db.SetSync(evidenceKey(item), binary.AppendUvarint(nil, uint64(decision.Height))); err != nil {
			return err
		}
	}
	var w wire.Writer
	w.Bytes([]byte(decision.How))
	w.Int(int(decision.Round))
	w.Int64(int64(decision.Duration))
	w.Int(len(decision.Proposals))
	for _, proposal := range decision.Proposals {
		w.Fixed(proposal.Validator)
		w.Bool(proposal.Chosen)
		w.Bool(proposal.Lead)
		w.Int(int(proposal.Txs))
	}
	if decision.CommitRound > 0 {
		w.Int(int(decision.CommitRound) - 1)
	}
	return r.db.Set(decisionKey(decision.Height), w)
}

func (r *records) decision(height int64) (Decision, bool) {
	stored, err := r.db.Get(decisionKey(height))
	if err != nil || stored == nil {
		return Decision{}, false
	}
	reader := wire.NewReader(stored)
	decision := Decision{
		Height: height, How: string(reader.Bytes(math.MaxInt8)), Round: int32(reader.Int(math.MaxInt32)),
		Duration: time.Duration(reader.Int64(math.MaxInt64)),
	}
	for range reader.Count(types.MaxVotesCount, crypto.AddressSize) {
		decision.Proposals = append(decision.Proposals, ProposalOutcome{
			Validator: reader.Fixed(crypto.AddressSize), Chosen: reader.Bool(), Lead: reader.Bool(), Txs: int32(reader.Int(math.MaxInt32)),
		})
	}
	if reader.Len() > 0 {
		decision.CommitRound = 1 + int32(reader.Int(math.MaxInt32-1))
	}
	return decision, reader.Finish() == nil
}

// evidenceCommitted says whether a block below the given height holds the evidence.
func (r *records) evidenceCommitted(item types.Evidence, below int64) (bool, error) {
	stored, err := r.db.Get(evidenceKey(item))
	height, _ := binary.Uvarint(stored)
	return stored != nil && int64(height) < below, err
}
