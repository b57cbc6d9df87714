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

// seatedNetwork is a peer that has proved a validator's key.
type seatedNetwork struct{ *stubNetwork }

func (seatedNetwork) Validator() []byte { return []byte("address") }

func TestSenderNamesWhoGossipedATransaction(t *testing.T) {
	network := newStubNetwork()
	p := newPool(t, network.attach)
	gossiped, own := types.Tx("gossiped"), types.Tx("own")
	p.flood().gossip.take(seatedNetwork{network}, message{txs: types.Txs{gossiped}}, fromGossip, nil)
	p.accept(own)
	require.Equal(t, []byte("address"), p.Sender(gossiped.Key()))
	require.Nil(t, p.Sender(own.Key()))
}
