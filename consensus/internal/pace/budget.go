// Package pace decides whom a validator waits for, and for how long. Nothing here bears on safety or
// liveness: any wait may end at once, or very late.
//
// Each wait on account of a validator becomes that validator's debt, and all debts together are repaid
// at just under a tenth of the time that passes. A validator in too much debt is not waited for. Round 0 needs
// everyone to wait for the same validators, so what counts is the median of their charges: the ranking.
package pace

import (
	"slices"
	"time"

	"github.com/oortbft/oort/internal/message"
)

const (
	// budgetShare is the time that passes for each unit of debt repaid. It is above ten because a ranking
	// takes two heights to have effect.
	budgetShare = 11

	firstSpan = 200 * time.Millisecond
	minSpan   = time.Millisecond
	// minPatience covers the pauses of a busy machine. Too little patience costs a round, and too much
	// only comes out of the budget.
	minPatience = 200 * time.Millisecond
	// minSlack is a wait too short to mind, however quick the heights.
	minSlack = 5 * time.Millisecond
	maxPause = 5 * time.Second
	// laterRoundSpans is about how long a later round takes.
	laterRoundSpans = 4

	never = time.Duration(1<<63 - 1)
)

// A Budget is what this validator has learnt of the network and of each other validator.
type Budget struct {
	span     time.Duration
	accounts map[string]*account // by address
	repaidAt time.Time
}

type account struct {
	debt time.Duration
	// How long after a quorum's its manifests come, and its precommits.
	proposing, signing habit
}

// A habit is the last few samples of a delay.
type habit [5]time.Duration

func (h *habit) add(sample time.Duration) {
	copy(h[1:], h[:])
	h[0] = max(0, sample)
}

func (h *habit) usual() time.Duration {
	sorted := *h
	slices.Sort(sorted[:])
	return sorted[len(sorted)/2]
}

// NewBudget knows nothing yet.
func NewBudget() *Budget { return &Budget{span: firstSpan, accounts: map[string]*account{}} }

// Span is how long a height has lately taken, without the waiting: about three message delays.
func (b *Budget) Span() time.Duration { return b.span }

// Patience is how long a member of the vector may take once a quorum is in.
func (b *Budget) Patience() time.Duration { return minPatience + 3*b.span }

// Pause is the rest before a validator's proposal in a later round, after so many such rounds.
func (b *Budget) Pause(rounds int) time.Duration {
	return min(time.Duration(rounds)*max(b.span, minPatience/2), maxPause)
}

func (b *Budget) slack() time.Duration { return max(b.span/8, minSlack) }

// allowance is the debt that goes unremarked.
func (b *Budget) allowance() time.Duration { return 2 * max(b.span, 2*minSlack) }

func (b *Budget) maxDebt() time.Duration { return 8 * b.Patience() }

// learn rises quickly and falls slowly. The cap keeps one partition from making the next heights slow.
func (b *Budget) learn(sample time.Duration) {
	if sample = min(max(sample, minSpan), 4*b.span); sample > b.span {
		b.span += (sample - b.span) / 2
	} else {
		b.span -= (b.span - sample) / 4
	}
}

func (b *Budget) accountsOf(addresses []string) []*account {
	accounts := make([]*account, len(addresses))
	for i, address := range addresses {
		if b.accounts[address] == nil {
			b.accounts[address] = &account{}
		}
		accounts[i] = b.accounts[address]
	}
	return accounts
}

// repay shares the budget since the last call equally among the debtors.
func (b *Budget) repay(now time.Time) {
	budget := max(0, now.Sub(b.repaidAt)) / budgetShare
	b.repaidAt = now
	var debts []time.Duration
	for _, a := range b.accounts {
		if a.debt > 0 {
			debts = append(debts, a.debt)
		}
	}
	if len(debts) == 0 {
		return
	}
	slices.Sort(debts)
	var each time.Duration
	for i, debt := range debts {
		if each = budget / time.Duration(len(debts)-i); debt > each {
			break
		}
		budget -= debt
	}
	// The largest debt is bounded, so that an old fault is forgiven. Scaling them all keeps their order.
	scale := min(1, float64(b.maxDebt())/float64(max(1, debts[len(debts)-1]-each)))
	for _, a := range b.accounts {
		a.debt = time.Duration(float64(max(0, a.debt-each)) * scale)
	}
}

// charges puts accounts in the form of a ranking, in units of this validator's own span.
func (b *Budget) charges(accounts []*account) Ranking {
	const latenessSteps, top = 32, unheard - 1
	charges := make(Ranking, 0, message.ChargeBytes*len(accounts))
	for _, a := range accounts {
		var lateness, debt byte
		if usual := a.proposing.usual(); usual > b.Patience()/2 {
			lateness = unheard
		} else if usual > max(b.slack()/2, minSlack) {
			lateness = byte(min(1+usual*latenessSteps/b.span, top))
		}
		if a.debt > b.allowance() {
			debt = byte(min(1+a.debt*top/b.maxDebt(), top))
		}
		charges = append(charges, lateness, debt)
	}
	return charges
}
