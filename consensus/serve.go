package consensus

import (
	"fmt"

	sm "github.com/cometbft/cometbft/state"

	"github.com/oortbft/oort/internal/link"
	"github.com/oortbft/oort/internal/message"
)

// serveBlocks answers a WantBlocks frame. It touches only the store, so any goroutine may call it.
func serveBlocks(store sm.BlockStore, peer link.Peer, frame []byte) {
	decoded, err := message.Decode(frame)
	want, ok := decoded.(message.WantBlocks)
	if !ok {
		peer.Drop(fmt.Errorf("bad request for blocks: %w", err))
		return
	}
	var answer message.Blocks
	err = catching(func() error {
		size := 0
		for height := want.From; len(answer.Blocks) < want.Count; height++ {
			meta := store.LoadBlockMeta(height)
			if meta == nil || (size+meta.BlockSize > answerBytes && size > 0) {
				break
			}
			// The parts are the block's encoding, so it need not be decoded to be sent.
			block := make([]byte, 0, meta.BlockSize)
			for i := range int(meta.BlockID.PartSetHeader.Total) {
				part := store.LoadBlockPart(height, i)
				if part == nil {
					return nil // pruned
				}
				block = append(block, part.Bytes...)
			}
			commit := storedCommit(store, height)
			if commit == nil {
				break
			}
			committed := message.Committed{Block: block, Commit: message.EncodeCommit(commit)}
			answer.Blocks = append(answer.Blocks, committed)
			size += len(committed.Block) + len(committed.Commit)
		}
		return nil
	})
	if err != nil {
		peer.Drop(fmt.Errorf("this node cannot read the blocks from height %d that it asked for: %w", want.From, err))
		return
	}
	answer.Base = store.Base()
	peer.Send(link.Bulk, message.Encode(answer))
}
