package mempool

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"
)

func TestATransactionExpiresByBlocksOrByTimeAndMayBeSentAgain(t *testing.T) {
	for _, ttl := range []TTL{{Blocks: 3}, {Duration: 3 * time.Second}, {Blocks: 3, Duration: time.Hour}} {
		synctest.Test(t, func(t *testing.T) {
			p := newPool(t, func(c *Config) { c.TTL = ttl })
			block := func() {
				time.Sleep(time.Second)
				p.commit()
			}
			p.accept(step(0))
			block()
			p.accept(step(1), types.Tx("younger"))
			block()
			require.Equal(t, 3, p.Size())
			block()
			require.Equal(t, types.Txs{types.Tx("younger")}, p.ReapMaxTxs(-1), "what depended on it goes too")
			p.accept(step(0))
		})
	}
}

func TestAnExpiredTransactionDoesNotComeBackFromAPeer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		nodes := newWorld(t, 2, fastLinks)
		strict, lax := nodes[0], nodes[1]
		strict.flood().TTL = TTL{Blocks: 3}
		tx := types.Tx("never proposed")
		lax.accept(tx)
		synctest.Wait() // its gossip reaches nobody
		lax.commit()
		strict.commit()
		connect(strict, lax) // it learns of the transaction a block late
		for _, held := range []bool{true, true, false, false} {
			time.Sleep(2 * maxLingerInterval)
			require.Equal(t, held, strict.holds(tx))
			lax.commit()
			strict.commit()
		}
	})
}
