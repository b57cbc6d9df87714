package mempool

import (
	"time"

	cmtlog "github.com/cometbft/cometbft/libs/log"
	"github.com/hashicorp/golang-lru/v2/simplelru"
)

const (
	// fullCredit is how many refused transactions a peer may send in a row. An honest one has some
	// refused too: its application may be a block behind, or have seen them in another order.
	fullCredit      = 2 * maxUnchecked
	creditPerSecond = 100
	// A transaction costs one, and one more for each creditBytes.
	creditBytes = 4 << 10
	// maxAccounts is well above the number of links, so that an account outlasts its link.
	maxAccounts = 4096
	nameEvery   = time.Minute
)

// An account is what a peer's transactions have cost the application. Each is paid for before it is
// checked, and one that is accepted earns twice its cost back.
type account struct {
	peer            string
	credit          float64
	toppedUp, named time.Time
}

// accounts belong to the lock of the pool that has them.
type accounts struct {
	byPeer *simplelru.LRU[string, *account]
	logger cmtlog.Logger
	now    func() time.Time
}

func newAccounts(logger cmtlog.Logger) accounts {
	byPeer, _ := simplelru.NewLRU[string, *account](maxAccounts, nil) // fails only for a size of zero
	return accounts{byPeer: byPeer, logger: logger, now: time.Now}
}

// of returns a peer's account, with the credit that time has brought.
func (all accounts) of(peer string) *account {
	a, known := all.byPeer.Get(peer)
	if !known {
		a = &account{peer: peer, credit: fullCredit}
		all.byPeer.Add(peer, a)
	}
	now := all.now()
	a.earn(now.Sub(a.toppedUp).Seconds() * creditPerSecond)
	a.toppedUp = now
	return a
}

// throttles says that the peer is out of credit, and names it in the log.
func (all accounts) throttles(a *account) bool {
	if a.credit >= 1 {
		return false
	}
	if now := all.now(); now.Sub(a.named) >= nameEvery {
		a.named = now
		all.logger.Warn("Throttling a peer, as the application refuses most of its transactions", "peer", a.peer)
	}
	return true
}

func cost(txBytes int) float64 { return float64(1 + txBytes/creditBytes) }

func (a *account) pay(txBytes int)    { a.credit -= cost(txBytes) }
func (a *account) reward(txBytes int) { a.earn(2 * cost(txBytes)) }

func (a *account) earn(credit float64) { a.credit = min(a.credit+credit, fullCredit) }
