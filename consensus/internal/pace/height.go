package pace

import (
	"bytes"
	"maps"
	"slices"
	"time"

	"github.com/oortbft/oort/protocol/quorum"
)

// A Seating is what pace needs to know of a height.
type Seating struct {
	Validators *quorum.Validators
	Self       int
	// Addresses are the validators', and Next those of the height after.
	Addresses, Next []string
	Leads           []int
}

// A Height times one height, for the budget, and says whom to wait for in it.
type Height struct {
	Seating
	budget   *Budget
	accounts []*account
	previous *Height

	ranking Ranking
	stated  map[string]quorum.Set // who has stated which ranking

	heard            quorum.Set
	heardAt, wholeAt time.Time // when a quorum of manifests was
	committedAt      time.Time
	signers          quorum.Set

	outstanding quorum.Set // those being waited for
	weight      float64
	notedAt     time.Time
	charged     []time.Duration // by validator
	waited      time.Duration   // for manifests

	voting
}

// Enter starts on a height. The ranking may be nil, and previous is the height before, or nil.
func (b *Budget) Enter(seating Seating, ranking Ranking, previous *Height, now time.Time) *Height {
	if len(b.accounts) > 2*(len(seating.Addresses)+len(seating.Next)) {
		maps.DeleteFunc(b.accounts, func(address string, _ *account) bool { return !slices.Contains(seating.Addresses, address) })
	}
	if previous != nil {
		previous.previous.expire()
		previous.previous = nil
	}
	b.repay(now)
	return &Height{
		Seating: seating, budget: b, accounts: b.accountsOf(seating.Addresses), previous: previous,
		ranking: ranking, stated: map[string]quorum.Set{}, charged: make([]time.Duration, len(seating.Addresses)),
		voting: voting{prevotes: arrivals{}, precommits: arrivals{}, complaints: map[int]complaint{}},
	}
}

// expire gives up on the manifests and precommits that have not come a whole height later.
func (h *Height) expire() {
	if h == nil || h.heardAt.IsZero() {
		return
	}
	for i, a := range h.accounts {
		if !h.heard.Has(i) {
			a.proposing.add(never)
		}
		if !h.signers.Has(i) {
			a.signing.add(never)
		}
	}
}

// Ranking is the one in force here.
func (h *Height) Ranking() Ranking { return h.ranking }

// Charges are this validator's on those of the next height.
func (h *Height) Charges(now time.Time) Ranking {
	h.budget.repay(now)
	return h.budget.charges(h.budget.accountsOf(h.Next))
}

// Heard are those whose manifests have come.
func (h *Height) Heard() quorum.Set { return h.heard }

// Hear times a validator's manifest, and says whether it was its first.
func (h *Height) Hear(from int, now time.Time) bool {
	if h.heard.Has(from) {
		return false
	}
	h.heard = h.heard.With(from)
	switch {
	case !h.heardAt.IsZero():
		h.accounts[from].proposing.add(now.Sub(h.heardAt))
	case h.Validators.IsQuorum(h.heard):
		h.heardAt = now
		for i := range h.heard.Members() {
			h.accounts[i].proposing.add(0)
		}
	}
	return true
}

// HearLate is Hear for a manifest of the height before.
func (h *Height) HearLate(address string, now time.Time) bool {
	if h.previous == nil {
		return false
	}
	from := slices.Index(h.previous.Addresses, address)
	return from >= 0 && h.previous.Hear(from, now)
}

// Stated takes the ranking in a validator's manifest. The one that the most power states, if that is a
// witness, replaces this validator's: so one that has restarted picks it up.
func (h *Height) Stated(from int, ranking Ranking) {
	if len(ranking) == 0 {
		return
	}
	h.stated[string(ranking)] = h.stated[string(ranking)].With(from)
	supporters := h.stated[string(ranking)]
	lead := h.Validators.Power(supporters) - h.Validators.Power(h.stated[string(h.ranking)])
	if h.Validators.IsWitness(supporters) && (lead > 0 || (lead == 0 && bytes.Compare(ranking, h.ranking) < 0)) {
		h.ranking = ranking
	}
}

// Members is the vector to wait for, of the validators whose proposals are here or could come.
func (h *Height) Members(available quorum.Set) quorum.Set {
	return h.ranking.members(h.Validators, h.Leads, available)
}

// Lead is the one among some members, of whom there must be one.
func (h *Height) Lead(members quorum.Set) int { return h.Leads[slices.IndexFunc(h.Leads, members.Has)] }

// Unreliable are those whom no wait is worth.
func (h *Height) Unreliable() quorum.Set {
	return quorum.Where(len(h.accounts), func(i int) bool { return i != h.Self && !h.ranking.inGoodStanding(i) })
}

// Await notes which proposals are whole, and charges the time until the next call to the members that
// are not, if a quorum is.
func (h *Height) Await(members, whole quorum.Set, now time.Time) {
	if h.wholeAt.IsZero() && h.Validators.IsQuorum(whole) {
		h.wholeAt = now
	}
	if !h.wholeAt.IsZero() {
		h.waited = now.Sub(h.wholeAt)
		if h.waitFor(members.Minus(whole), 1, now); !h.outstanding.IsEmpty() {
			h.lastOutstanding = h.outstanding
		}
	}
}

// Deadline is when to vote without the members that are missing. It is zero until a quorum is whole.
func (h *Height) Deadline() time.Time { return after(h.wholeAt, h.budget.Patience()) }

// LastChance is when to abstain if no quorum is whole. It is zero until a quorum has proposed.
func (h *Height) LastChance() time.Time { return after(h.heardAt, 4*h.budget.Patience()) }

func after(start time.Time, wait time.Duration) time.Time {
	if start.IsZero() {
		return start
	}
	return start.Add(wait)
}

func (h *Height) waitFor(outstanding quorum.Set, weight float64, now time.Time) {
	for i := range h.outstanding.Members() {
		h.charge(i, time.Duration(h.weight*float64(min(now.Sub(h.notedAt), h.budget.Patience())))/time.Duration(h.outstanding.Len()))
	}
	h.outstanding, h.weight, h.notedAt = outstanding, weight, now
}

func (h *Height) charge(i int, cost time.Duration) {
	if cost = min(cost, h.budget.maxDebt()); cost > 0 {
		h.charged[i] += cost
		h.accounts[i].debt += cost
	}
}

// Committed ends a height whose commit has these signers.
func (h *Height) Committed(signers quorum.Set, now time.Time) {
	h.committedAt = now
	for i := range signers.Members() {
		h.sign(i, now)
	}
}

// Took learns from the time between this validator's proposal and its being ready for the next.
func (h *Height) Took(took time.Duration, round int) {
	if round > 0 {
		h.budget.learn(took / time.Duration(1+laterRoundSpans*round))
	} else {
		h.budget.learn(took - h.waited)
	}
}

func (h *Height) sign(i int, now time.Time) {
	if !h.signers.Has(i) && !h.heardAt.IsZero() {
		h.accounts[i].signing.add(now.Sub(h.committedAt))
	}
	h.signers = h.signers.With(i)
}

// SignedLate times a precommit for the height before, by a validator's index there.
func (h *Height) SignedLate(i int, now time.Time) {
	if h.previous != nil {
		h.previous.sign(i, now)
	}
}

// Stragglers are the linked validators whose precommits for the last block are worth holding this
// validator's proposal for, until a time. Only the lead's last commit goes into a block.
func (h *Height) Stragglers(linked quorum.Set) (stragglers quorum.Set, until time.Time) {
	last, members := h.previous, h.Members(linked.With(h.Self))
	if last == nil || h.Lead(members) != h.Self {
		return stragglers, until
	}
	for before := range last.Validators.All().Minus(last.signers).Members() {
		a, i := last.accounts[before], slices.Index(h.Addresses, last.Addresses[before])
		if linked.Has(i) && a.debt <= h.budget.allowance() && a.signing.usual() <= h.budget.slack() {
			stragglers = stragglers.With(i)
		}
	}
	return stragglers, last.committedAt.Add(h.budget.slack())
}

// Collect charges the time until the next call to the stragglers. Nobody else sees this wait, so it stands
// for those of the other leads too; and it counts twice, since the others charge it to the lead.
func (h *Height) Collect(stragglers quorum.Set, now time.Time) {
	h.waitFor(stragglers, 2*float64(h.Validators.Total())/float64(h.Validators.PowerOf(h.Self)), now)
}
