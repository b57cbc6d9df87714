package statesync

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	ssproto "github.com/cometbft/cometbft/proto/tendermint/statesync"
)

const (
	// maxAwaited keeps the chunks that one peer owes within its link's queue.
	maxAwaited = 4
	// chunkPatience is how long one chunk may take before the snapshot is given up.
	chunkPatience = 2 * time.Minute
	pollInterval  = 100 * time.Millisecond
)

var errNoSource = errors.New("no peer offers it any more")

type chunkID struct {
	height        uint64
	format, index uint32
}

// A chunk is the outcome of a fetch.
type chunk struct {
	data   []byte
	sender string
	err    error
}

func (s *Service) takeChunk(from *remote, answer *ssproto.ChunkResponse) error {
	id := chunkID{answer.Height, answer.Format, answer.Index}
	s.mu.Lock()
	defer s.mu.Unlock()
	arrivals, asked := from.awaited[id]
	if !asked {
		return errUnasked
	}
	delete(from.awaited, id)
	if answer.Missing {
		from.offers = slices.DeleteFunc(from.offers,
			func(one *snapshot) bool { return one.Height == id.height && one.Format == id.format })
		return nil
	}
	select {
	case arrivals <- chunk{data: answer.Chunk, sender: from.ID()}:
	default: // another peer was quicker
	}
	return nil
}

// fetch asks one peer for a chunk, and one more whenever the last is slow, has left or lacks it. A
// slow peer's answer still counts.
func (y *syncer) fetch(ctx context.Context, one *snapshot, index uint32) chunk {
	id := chunkID{one.Height, one.Format, index}
	arrivals := make(chan chunk, 1)
	poll := time.NewTicker(pollInterval)
	defer poll.Stop()
	var latest *remote
	began := time.Now()
	askedAt, offeredAt := began, began
	for {
		y.mu.Lock()
		sources := y.sources(one)
		owes := slices.Contains(sources, latest) && latest.awaited[id] != nil
		if len(arrivals) == 0 && (!owes || time.Since(askedAt) > y.config.ChunkRequestTimeout) {
			if next := ask(sources, id, arrivals); next != nil {
				latest, askedAt = next, time.Now()
			}
		}
		y.mu.Unlock()

		if len(sources) > 0 {
			offeredAt = time.Now()
		} else {
			y.askForOffers(false)
			if time.Since(offeredAt) > y.config.ChunkRequestTimeout {
				return chunk{err: errNoSource}
			}
		}
		if time.Since(began) > chunkPatience {
			return chunk{err: fmt.Errorf("chunk %d did not arrive in %s", index, chunkPatience)}
		}
		select {
		case arrived := <-arrivals:
			return arrived
		case <-ctx.Done():
			return chunk{err: ctx.Err()}
		case <-poll.C:
		}
	}
}

// ask picks the source that owes the fewest chunks. It needs Service.mu.
func ask(sources []*remote, id chunkID, arrivals chan<- chunk) (chosen *remote) {
	for _, r := range sources {
		if r.awaited[id] != nil {
			r.awaited[id] = arrivals // an earlier fetch may have asked
		} else if len(r.awaited) < maxAwaited && (chosen == nil || len(r.awaited) < len(chosen.awaited)) {
			chosen = r
		}
	}
	if chosen != nil {
		chosen.awaited[id] = arrivals
		chosen.send(&ssproto.ChunkRequest{Height: id.height, Format: id.format, Index: id.index})
	}
	return chosen
}
