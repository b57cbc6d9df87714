package mempool

import (
	"fmt"
	"testing"

	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"
)

func TestArrivalsGivesEachPendingTransactionOnce(t *testing.T) {
	p := newPool(t)
	var point uint64
	arrivals := func() (txs types.Txs) {
		point = p.Arrivals(point, func(key types.TxKey, size int, gas int64) {
			tx := types.Tx(fmt.Sprint("gas ", gas))
			require.Equal(t, tx.Key(), key)
			require.Len(t, tx, size)
			txs = append(txs, tx)
		})
		return txs
	}
	txs := types.Txs{types.Tx("gas 6"), types.Tx("gas 7"), types.Tx("gas 8")}
	p.accept(txs[:2]...)
	p.commit(txs[0])
	require.Equal(t, txs[1:2], arrivals())
	require.Empty(t, arrivals())
	p.commit(txs[1])
	p.accept(txs[2])
	require.Equal(t, txs[2:], arrivals())
}
