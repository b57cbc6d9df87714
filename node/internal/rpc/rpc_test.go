package rpc

import (
	"encoding/json"
	"testing"
	"testing/synctest"

	dbm "github.com/cometbft/cometbft-db"
	abci "github.com/cometbft/cometbft/abci/types"
	cmtconfig "github.com/cometbft/cometbft/config"
	cmtlog "github.com/cometbft/cometbft/libs/log"
	ctypes "github.com/cometbft/cometbft/rpc/core/types"
	rpctypes "github.com/cometbft/cometbft/rpc/jsonrpc/types"
	"github.com/cometbft/cometbft/store"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/node/internal/feed"
	"github.com/oortbft/oort/node/internal/index"
)

// A heldDB writes no batch until it is released.
type heldDB struct {
	dbm.DB
	released chan struct{}
}

func (h heldDB) NewBatch() dbm.Batch {
	<-h.released
	return h.DB.NewBatch()
}

func TestWhatNeedsTheIndexWaitsForIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		db := heldDB{dbm.NewMemDB(), make(chan struct{})}
		lagging := index.InDatabase(db, false)
		require.NoError(t, lagging.Start(0, index.Stores{Blocks: store.NewBlockStore(dbm.NewMemDB())}, cmtlog.NewNopLogger()))
		defer lagging.Close()
		r := &routes{Sources: Sources{Config: cmtconfig.DefaultRPCConfig(), Index: lagging}}

		tx := types.Tx("a=1")
		lagging.Add(feed.Block{
			Block:               types.MakeBlock(1, types.Txs{tx}, nil, nil),
			ResultFinalizeBlock: abci.ResponseFinalizeBlock{TxResults: []*abci.ExecTxResult{{}}},
		})
		answers := make(chan error, 2)
		go func() {
			_, err := r.tx(&rpctypes.Context{}, tx.Hash(), false)
			answers <- err
		}()
		go func() { answers <- lagging.Secure(1) }()
		synctest.Wait()
		early := len(answers)
		close(db.released)
		require.Zero(t, early)
		require.NoError(t, <-answers)
		require.NoError(t, <-answers)
	})
}

func FuzzDecodeBroadcasts(f *testing.F) {
	const call = `{"jsonrpc":"2.0","id":1,"method":"broadcast_tx_sync","params":{"tx":"YT0x"}}`
	for _, body := range []string{"", call, "[" + call + "," + call + "]", `{"id":"\"","method":"broadcast_tx_async","params":{"tx":""}}`, `["sync"]`} {
		f.Add([]byte(body))
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		for _, request := range decodeBroadcasts(body) {
			response := appendResponse(nil, request.ID, &ctypes.ResultBroadcastTx{Log: string(request.Params.Tx)}, nil)
			require.True(t, json.Valid(response), "%s", response)
		}
	})
}
