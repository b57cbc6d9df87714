package kv

import (
	"bytes"
	"context"
	"errors"
	"math"
	"slices"

	"github.com/cockroachdb/pebble"
	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/oortbft/oort/internal/wire"
)

const (
	snapshotsKept     = 2
	averageChunkBytes = 512 << 10
)

// A snapshot is a view of the database, which costs nothing to take.
type snapshot struct {
	abci.Snapshot
	view *pebble.Snapshot
}

// chunkRange gives the keys of one chunk out of count.
func chunkRange(index, count uint32) (from, to []byte) {
	return bucketKey(uint64(index) * bucketCount / uint64(count)), bucketKey((uint64(index) + 1) * bucketCount / uint64(count))
}

func (a *App) takeSnapshot() error {
	if a.options.SnapshotInterval <= 0 || a.committed.height%a.options.SnapshotInterval != 0 {
		return nil
	}
	a.snapshots = append(a.snapshots, snapshot{view: a.db.NewSnapshot(), Snapshot: abci.Snapshot{
		Height: uint64(a.committed.height),
		Format: format,
		Chunks: uint32(a.committed.bytes/averageChunkBytes + 1),
		Hash:   a.committed.digest.appHash(),
	}})
	return a.keepSnapshots(snapshotsKept)
}

func (a *App) keepSnapshots(count int) (err error) {
	for len(a.snapshots) > count {
		err = errors.Join(err, a.snapshots[0].view.Close())
		a.snapshots = slices.Delete(a.snapshots, 0, 1)
	}
	return err
}

// ListSnapshots offers the latest snapshots.
func (a *App) ListSnapshots(context.Context, *abci.RequestListSnapshots) (*abci.ResponseListSnapshots, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	response := &abci.ResponseListSnapshots{}
	for _, s := range a.snapshots {
		response.Snapshots = append(response.Snapshots, &s.Snapshot)
	}
	return response, nil
}

// LoadSnapshotChunk returns a chunk, or none if the snapshot is gone.
func (a *App) LoadSnapshotChunk(_ context.Context, request *abci.RequestLoadSnapshotChunk) (*abci.ResponseLoadSnapshotChunk, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, s := range a.snapshots {
		if s.Height == request.Height && s.Format == request.Format && request.Chunk < s.Chunks {
			chunk, err := s.chunk(request.Chunk)
			return &abci.ResponseLoadSnapshotChunk{Chunk: chunk}, err
		}
	}
	return &abci.ResponseLoadSnapshotChunk{}, nil
}

// chunk starts with the format, so that one without entries is not taken for a missing one.
func (s snapshot) chunk(index uint32) ([]byte, error) {
	from, to := chunkRange(index, s.Chunks)
	entries, err := s.view.NewIter(&pebble.IterOptions{LowerBound: from, UpperBound: to})
	if err != nil {
		return nil, err
	}
	chunk := wire.Writer{format}
	for entries.First(); entries.Valid(); entries.Next() {
		appendEntry(&chunk, entry{entries.Key(), entries.Value()})
	}
	return chunk, entries.Close()
}

// A restore is a snapshot being applied. Its summary is stored only once it matches the trusted hash.
type restore struct {
	summary      summary
	trustedHash  []byte
	next, chunks uint32
}

// OfferSnapshot starts to restore a snapshot into an App that has no blocks.
func (a *App) OfferSnapshot(_ context.Context, request *abci.RequestOfferSnapshot) (*abci.ResponseOfferSnapshot, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	offered := request.Snapshot
	switch {
	case a.committed.height > 0:
		return &abci.ResponseOfferSnapshot{Result: abci.ResponseOfferSnapshot_ABORT}, nil
	case offered.GetFormat() != format:
		return &abci.ResponseOfferSnapshot{Result: abci.ResponseOfferSnapshot_REJECT_FORMAT}, nil
	case offered.Chunks == 0 || offered.Height > math.MaxInt64 || !bytes.Equal(offered.Hash, request.AppHash):
		return &abci.ResponseOfferSnapshot{Result: abci.ResponseOfferSnapshot_REJECT}, nil
	}
	err := a.clear()
	a.restore = &restore{summary: summary{height: int64(offered.Height)}, trustedHash: request.AppHash, chunks: offered.Chunks}
	return &abci.ResponseOfferSnapshot{Result: abci.ResponseOfferSnapshot_ACCEPT}, err
}

// ApplySnapshotChunk takes the next chunk. Forged entries show only after the last one.
func (a *App) ApplySnapshotChunk(_ context.Context, request *abci.RequestApplySnapshotChunk) (*abci.ResponseApplySnapshotChunk, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	r := a.restore
	if r == nil || request.Index != r.next {
		return &abci.ResponseApplySnapshotChunk{Result: abci.ResponseApplySnapshotChunk_RETRY_SNAPSHOT}, nil
	}
	entries, wellFormed := decodeChunk(request.Chunk, r.next, r.chunks)
	if !wellFormed {
		return &abci.ResponseApplySnapshotChunk{
			Result:        abci.ResponseApplySnapshotChunk_RETRY,
			RefetchChunks: []uint32{request.Index},
			RejectSenders: []string{request.Sender},
		}, nil
	}
	for _, e := range entries {
		r.summary.fold(1, e)
	}
	if r.next++; r.next == r.chunks {
		if !bytes.Equal(r.summary.digest.appHash(), r.trustedHash) {
			return &abci.ResponseApplySnapshotChunk{Result: abci.ResponseApplySnapshotChunk_REJECT_SNAPSHOT}, a.clear()
		}
		entries = append(entries, entry{summaryKey, r.summary.encode()})
		a.committed, a.restore = r.summary, nil
	}
	return &abci.ResponseApplySnapshotChunk{Result: abci.ResponseApplySnapshotChunk_ACCEPT}, a.writeEntries(entries)
}

// decodeChunk insists on rising keys within the chunk's range. The digest alone would not notice an
// entry given 2¹⁶ times, and the range keeps a chunk away from the summary.
func decodeChunk(chunk []byte, index, count uint32) (entries []entry, wellFormed bool) {
	body, found := bytes.CutPrefix(chunk, []byte{format})
	entries, err := decodeEntries(body)
	if !found || err != nil {
		return nil, false
	}
	previous, end := chunkRange(index, count)
	for _, e := range entries {
		if bytes.Compare(e.key, previous) <= 0 || bytes.Compare(e.key, end) >= 0 || len(e.value) == 0 {
			return nil, false
		}
		previous = e.key
	}
	return entries, true
}
