package index

import (
	"bytes"
	"context"
	"math"
	"slices"

	dbm "github.com/cometbft/cometbft-db"
	abci "github.com/cometbft/cometbft/abci/types"
	txkv "github.com/cometbft/cometbft/state/txindex/kv"

	"github.com/oortbft/oort/internal/database"
)

// Export writes all that an index's database holds into an empty one, in CometBFT's layout.
func Export(ctx context.Context, from, to dbm.DB) error {
	if err := database.Copy(ctx, from, to, isCometBFTs); err != nil {
		return err
	}
	comet := txkv.NewTxIndex(unsyncedDB{to})
	return eachChunk(from, locator(0, 0), locator(math.MaxInt64, 0), func(_ []byte, results []*abci.TxResult) error {
		for _, result := range results {
			dropReserved(result.Result.Events)
			if err := comet.Index(result); err != nil {
				return err
			}
		}
		return ctx.Err()
	})
}

func isCometBFTs(key, value []byte) bool {
	_, isPostings := heightOfPostings(key)
	return bytes.HasPrefix(key, []byte(blockPrefix)) ||
		(!isPostings && !isLocator(key) && !isLocator(value) && !bytes.HasPrefix(key, []byte(ownPrefix)))
}

// dropReserved leaves out the attributes for which CometBFT would refuse the whole transaction.
func dropReserved(events []abci.Event) {
	for i, event := range events {
		events[i].Attributes = slices.DeleteFunc(event.Attributes, func(attribute abci.EventAttribute) bool {
			return isReserved(event, attribute)
		})
	}
}

type unsyncedDB struct{ dbm.DB }

func (u unsyncedDB) NewBatch() dbm.Batch { return unsyncedBatch{u.DB.NewBatch()} }

type unsyncedBatch struct{ dbm.Batch }

func (u unsyncedBatch) WriteSync() error { return u.Write() }
