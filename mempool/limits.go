package mempool

import (
	abci "github.com/cometbft/cometbft/abci/types"
	cmtmempool "github.com/cometbft/cometbft/mempool"
	"github.com/cometbft/cometbft/types"
)

// blockLimits are the chain's checks of one transaction's size and gas.
type blockLimits struct {
	size cmtmempool.PreCheckFunc
	gas  cmtmempool.PostCheckFunc
	// largest and mostGas have passed, and nothing pending is above them. So new limits can be tried
	// on these two, at a cost that does not grow with the backlog.
	largest types.Tx
	mostGas int64
}

func (l *blockLimits) check(tx types.Tx, response *abci.ResponseCheckTx) error {
	if len(tx) > len(l.largest) {
		if err := l.size(tx); err != nil {
			return err
		}
		l.largest = tx
	}
	if err := l.gas(tx, response); err != nil {
		return err
	}
	l.mostGas = max(l.mostGas, response.GasWanted)
	return nil
}

// replace takes the checks that are not nil. It says whether all that is pending must be checked again.
func (l *blockLimits) replace(size cmtmempool.PreCheckFunc, gas cmtmempool.PostCheckFunc) (narrowed bool) {
	if size != nil {
		l.size = size
	}
	if gas != nil {
		l.gas = gas
	}
	if l.size(l.largest) == nil && l.gas(l.largest, &abci.ResponseCheckTx{GasWanted: l.mostGas}) == nil {
		return false
	}
	l.largest, l.mostGas = nil, 0
	return true
}
