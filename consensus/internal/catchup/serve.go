package catchup

import (
	"fmt"
	"sync"
	"time"

	sm "github.com/cometbft/cometbft/state"

	"github.com/oortbft/oort/consensus/internal/ballots"
	"github.com/oortbft/oort/consensus/internal/limits"
	"github.com/oortbft/oort/internal/link"
	"github.com/oortbft/oort/internal/message"
	"github.com/oortbft/oort/internal/panics"
)

// A Client is the account of a peer that asks for blocks. Any goroutine may use it.
type Client struct {
	Peer      link.Peer
	Allowance *limits.Allowance

	mutex sync.Mutex
	// It has been sent so many blocks, from between these heights.
	served, lowest, highest int64
}

// Serve answers a WantBlocks frame. A peer may have the whole chain once; more is waste.
func (c *Client) Serve(store sm.BlockStore, frame []byte, now time.Time) {
	decoded, err := message.Decode(frame)
	want, ok := decoded.(message.WantBlocks)
	if !ok {
		c.Peer.Drop(fmt.Errorf("bad request for blocks: %w", err))
		return
	}
	var answer message.Blocks
	if err := panics.Catch(func() error { answer = read(store, want); return nil }); err != nil {
		c.Peer.Drop(fmt.Errorf("this node cannot read the blocks from height %d that it asked for: %w", want.From, err))
		return
	}
	answer.Base = store.Base()
	encoded := message.Encode(answer)
	c.Peer.Send(link.Bulk, encoded)
	if count := int64(len(answer.Blocks)); count == 0 || c.repeats(want.From, count) {
		c.Allowance.Waste(len(encoded)+int(count)*readCost, now)
	}
}

// readCost is what finding a block costs besides its bytes, in bytes.
const readCost = 16 << 10

func (c *Client) repeats(from, count int64) bool {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if c.served == 0 {
		c.lowest = from
	}
	c.lowest, c.highest = min(c.lowest, from), max(c.highest, from+count)
	c.served = min(c.served, c.highest-c.lowest) + count
	return c.served > c.highest-c.lowest
}

func read(store sm.BlockStore, want message.WantBlocks) (answer message.Blocks) {
	size := 0
	for height := want.From; len(answer.Blocks) < want.Count; height++ {
		meta, commit := store.LoadBlockMeta(height), ballots.Stored(store, height)
		if meta == nil || commit == nil {
			break
		}
		committed := message.Committed{Commit: message.EncodeCommit(commit)}
		size += len(committed.Commit)
		if !want.CommitsOnly {
			size += meta.BlockSize
		}
		if size > min(limits.Answer, want.Room) && len(answer.Blocks) > 0 {
			break
		}
		if size > want.Room {
			committed.Commit = message.EncodeCommit(commit.ToCommit().WrappedExtendedCommit())
			return message.Blocks{Oversize: true, Blocks: []message.Committed{committed}}
		}
		if !want.CommitsOnly {
			// The parts are the block's encoding, so it need not be decoded to be sent.
			committed.Block = make([]byte, 0, meta.BlockSize)
			for i := range int(meta.BlockID.PartSetHeader.Total) {
				part := store.LoadBlockPart(height, i)
				if part == nil {
					return answer // pruned
				}
				committed.Block = append(committed.Block, part.Bytes...)
			}
		}
		answer.Blocks = append(answer.Blocks, committed)
	}
	return answer
}
