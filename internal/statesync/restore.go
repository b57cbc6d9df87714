package statesync

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
)

// progressInterval is the time between log lines during a restore.
const progressInterval = 5 * time.Second

var (
	errAborted   = errors.New("the application aborted state sync")
	errStartOver = errors.New("the application asked for the snapshot again")
)

func rejected(what string) error {
	return &setback{fmt.Errorf("the application rejected %s", what), forever}
}

func (y *syncer) offer(one *snapshot, appHash []byte) error {
	answer, err := y.app.OfferSnapshot(context.Background(),
		&abci.RequestOfferSnapshot{Snapshot: one.Snapshot, AppHash: appHash})
	if err != nil {
		return fmt.Errorf("offering a snapshot to the application: %w", err)
	}
	y.mu.Lock()
	defer y.mu.Unlock()
	switch answer.Result {
	case abci.ResponseOfferSnapshot_ACCEPT:
		return nil
	case abci.ResponseOfferSnapshot_REJECT:
		return rejected("it")
	case abci.ResponseOfferSnapshot_REJECT_FORMAT:
		y.rejectedFormats[one.Format] = true
		return rejected("its format")
	case abci.ResponseOfferSnapshot_REJECT_SENDER:
		for _, r := range y.sources(one) {
			y.rejectedPeers[r.ID()] = true
		}
		return rejected("its senders")
	case abci.ResponseOfferSnapshot_ABORT:
		return errAborted
	default:
		return fmt.Errorf("the application answered OfferSnapshot with %v, which is not a result", answer.Result)
	}
}

// restore applies the chunks in order, and fetches chunk_fetchers of them ahead, into memory.
func (y *syncer) restore(ctx context.Context, one *snapshot) error {
	var fetchers sync.WaitGroup
	defer fetchers.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()

	todo := make([]uint32, one.Chunks)
	for i := range todo {
		todo[i] = uint32(i)
	}
	fetches := map[uint32]chan chunk{}
	for reported := time.Now(); len(todo) > 0; {
		for _, index := range todo[:min(len(todo), int(y.config.ChunkFetchers))] {
			if fetches[index] == nil {
				fetched := make(chan chunk, 1)
				fetches[index] = fetched
				fetchers.Go(func() { fetched <- y.fetch(ctx, one, index) })
			}
		}
		index := todo[0]
		next := <-fetches[index]
		if err := errors.Join(next.err, ctx.Err()); err != nil {
			return &setback{err, minDiscovery}
		}
		if y.isRejected(next.sender) {
			delete(fetches, index)
			continue
		}
		accepted, refetch, err := y.apply(index, next)
		if err != nil {
			return err
		}
		if accepted {
			delete(fetches, index)
			todo = todo[1:]
		} else {
			fetches[index] <- next // to be applied again, unless it is refetched
			time.Sleep(pollInterval)
		}
		for _, again := range refetch {
			delete(fetches, again)
			if at, listed := slices.BinarySearch(todo, again); !listed && again < one.Chunks {
				todo = slices.Insert(todo, at, again)
			}
		}
		if time.Since(reported) > progressInterval {
			y.logger.Info("Restoring a snapshot", "height", one.Height, "chunks", one.Chunks, "left", len(todo))
			reported = time.Now()
		}
	}
	return nil
}

func (y *syncer) isRejected(peerID string) bool {
	y.mu.Lock()
	defer y.mu.Unlock()
	return y.rejectedPeers[peerID]
}

func (y *syncer) apply(index uint32, next chunk) (accepted bool, refetch []uint32, err error) {
	answer, err := y.app.ApplySnapshotChunk(context.Background(),
		&abci.RequestApplySnapshotChunk{Index: index, Chunk: next.data, Sender: next.sender})
	if err != nil {
		return false, nil, fmt.Errorf("giving chunk %d to the application: %w", index, err)
	}
	y.mu.Lock()
	defer y.mu.Unlock()
	for _, sender := range answer.RejectSenders {
		y.rejectedPeers[sender] = true
	}
	switch answer.Result {
	case abci.ResponseApplySnapshotChunk_ACCEPT, abci.ResponseApplySnapshotChunk_RETRY:
		return answer.Result == abci.ResponseApplySnapshotChunk_ACCEPT, answer.RefetchChunks, nil
	case abci.ResponseApplySnapshotChunk_RETRY_SNAPSHOT:
		return false, nil, errStartOver
	case abci.ResponseApplySnapshotChunk_REJECT_SNAPSHOT:
		return false, nil, rejected(fmt.Sprintf("it at chunk %d", index))
	case abci.ResponseApplySnapshotChunk_ABORT:
		return false, nil, errAborted
	default:
		return false, nil, fmt.Errorf("the application answered ApplySnapshotChunk with %v, which is not a result",
			answer.Result)
	}
}
