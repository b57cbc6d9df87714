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
	// Identities are free, so all peers together get only what commonShares of them would. While that is
	// spent, each has trialCredit beyond what its accepted transactions have earned.
	commonShares = 8
	trialCredit  = 16
)

// An account is what a peer's transactions have cost the application. Each is paid for before it is
// checked, and one that is accepted earns twice its cost back.
type account struct {
	peer            string
	credit, earned  float64
	toppedUp, named time.Time
	// unsettled has been paid here and not yet by the common fund, so that spending from a copy is free.
	unsettled float64
	common    *fund
}

// A fund is the credit that all peers have together.
type fund struct {
	credit   float64
	toppedUp time.Time
}

// add lets the fund go into debt, or it would seem to have credit after every moment's top-up.
func (f *fund) add(credit float64) {
	f.credit = min(max(f.credit+credit, -fullCredit), commonShares*fullCredit)
}

// accounts belong to the lock of the pool that has them.
type accounts struct {
	byPeer *simplelru.LRU[string, *account]
	common *fund
	logger cmtlog.Logger
	now    func() time.Time
}

func newAccounts(logger cmtlog.Logger) accounts {
	byPeer, _ := simplelru.NewLRU[string, *account](maxAccounts, nil) // fails only for a size of zero
	return accounts{byPeer: byPeer, common: &fund{credit: commonShares * fullCredit}, logger: logger, now: time.Now}
}

// of returns a peer's account, with the credit that time has brought.
func (all accounts) of(peer string) *account {
	a, known := all.byPeer.Get(peer)
	if !known {
		a = &account{peer: peer, credit: fullCredit, common: all.common}
		all.byPeer.Add(peer, a)
	}
	now := all.now()
	a.earn(now.Sub(a.toppedUp).Seconds() * creditPerSecond)
	all.common.add(now.Sub(all.common.toppedUp).Seconds() * commonShares * creditPerSecond)
	a.toppedUp, all.common.toppedUp = now, now
	a.settle()
	return a
}

func (a *account) settle() {
	a.common.add(-a.unsettled)
	a.unsettled = 0
	if a.common.credit < 1 {
		a.credit = min(a.credit, a.earned+trialCredit)
	}
}

// throttles says that the peer is out of credit, and names it in the log.
func (all accounts) throttles(a *account) bool {
	a.settle()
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

func (a *account) pay(txBytes int) {
	a.credit, a.earned = a.credit-cost(txBytes), max(a.earned-cost(txBytes), 0)
	a.unsettled += cost(txBytes)
}

func (a *account) reward(txBytes int) {
	a.earn(2 * cost(txBytes))
	a.earned = min(a.earned+2*cost(txBytes), fullCredit)
	a.common.add(cost(txBytes))
}

func (a *account) earn(credit float64) { a.credit = min(a.credit+credit, fullCredit) }
