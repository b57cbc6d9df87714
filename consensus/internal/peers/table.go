package peers

import (
	"slices"
	"time"

	"github.com/oortbft/oort/consensus/internal/bodies"
	"github.com/oortbft/oort/consensus/internal/catchup"
	"github.com/oortbft/oort/consensus/internal/chain"
	"github.com/oortbft/oort/consensus/internal/outbound"
	"github.com/oortbft/oort/consensus/internal/pace"
	"github.com/oortbft/oort/internal/link"
	"github.com/oortbft/oort/protocol/quorum"
)

// A Table has all of a node's links. It must be given a height before any link.
type Table struct {
	Accounts Accounts

	all    []*Peer // in order of arrival, so that runs repeat
	byLink map[link.Peer]*Peer
	height *chain.Height
	// frameBytes is the longest frame that a validator may send at this height.
	frameBytes int
}

// Enter fits every peer to a height, at which validators may send frames of so many bytes.
func (t *Table) Enter(h *chain.Height, frameBytes int) {
	t.height, t.frameBytes = h, frameBytes
	t.Accounts.waste.SetValidators(h.Known)
	for _, p := range t.all {
		t.place(p)
	}
}

func (t *Table) place(p *Peer) {
	p.Index = chain.IndexOf(t.height.State.Validators, p.Validator())
	p.JoinsNext = chain.IndexOf(t.height.State.NextValidators, p.Validator()) != chain.NotValidator
	p.Bodies.Validator, p.Source.Validator = p.Index, p.IsValidator()
	if p.IsValidator() {
		p.Account.Allowance.Raise(t.frameBytes)
	}
}

// Add starts a link afresh.
func (t *Table) Add(newLink link.Peer, now time.Time) *Peer {
	account := t.Accounts.Of(newLink)
	p := &Peer{
		Peer:    newLink,
		HeardAt: now,
		Account: account,
		Source:  catchup.Source{Peer: newLink, Allowance: account.Allowance},
		Bodies:  bodies.Link{Peer: newLink, Allowance: account.Allowance},
		Queue:   outbound.NewQueue(newLink),
	}
	if t.byLink == nil {
		t.byLink = map[link.Peer]*Peer{}
	}
	t.all = append(t.all, p)
	t.byLink[newLink] = p
	t.place(p)
	return p
}

// Remove forgets a link.
func (t *Table) Remove(oldLink link.Peer) {
	t.all = slices.DeleteFunc(t.all, func(p *Peer) bool { return p.Peer == oldLink })
	delete(t.byLink, oldLink)
	t.Accounts.close(oldLink)
}

// Find returns nil for a link that is not here.
func (t *Table) Find(wanted link.Peer) *Peer { return t.byLink[wanted] }

// All includes those that have been dropped, until their links are down.
func (t *Table) All() []*Peer { return t.all }

// Where is the set of validators whose links meet a condition.
func (t *Table) Where(condition func(*Peer) bool) quorum.Set {
	meets := make([]bool, t.height.Validators.Len())
	for _, p := range t.all {
		if p.IsValidator() && !p.dropped && condition(p) {
			meets[p.Index] = true
		}
	}
	return quorum.Where(len(meets), func(i int) bool { return meets[i] })
}

// Linked are the validators from whom a proposal could come, this node among them if it is one.
func (t *Table) Linked() quorum.Set {
	h := t.height
	linked := t.Where(func(p *Peer) bool { return p.Status.Height != h.Number || p.IsLevel(h) })
	if h.Self == chain.NotValidator {
		return linked
	}
	return linked.With(h.Self)
}

// WitnessIsBeyond says whether an honest validator is surely past a height.
func (t *Table) WitnessIsBeyond(number int64) bool {
	return t.height.Validators.IsWitness(t.Where(func(p *Peer) bool { return p.Status.Height > number }))
}

// AnyMayHaveCommit says whether some peer, validator or not, claims the current height's block or has yet to say.
func (t *Table) AnyMayHaveCommit() bool {
	return slices.ContainsFunc(t.all, func(p *Peer) bool {
		return !p.dropped && (p.Status.Height == 0 || p.Source.Height > t.height.Number)
	})
}

// BodyLinks lead to the validators that serve the current height's bodies: those who are deciding it, or the next.
func (t *Table) BodyLinks() (links []*bodies.Link) {
	for _, p := range t.all {
		ahead := p.Status.Height - t.height.Number
		if p.IsValidator() && (ahead == 0 || ahead == 1) {
			links = append(links, &p.Bodies)
		}
	}
	return links
}

// Measure tells waits what the links to the validators have shown.
func (t *Table) Measure(waits *pace.Waits) {
	h := t.height
	var links []pace.Link
	for _, p := range t.all {
		if !p.IsValidator() || p.dropped || p.Index == h.Self {
			continue
		}
		measured := pace.Link{Power: h.Validators.PowerOf(p.Index), Speed: p.Bodies.Speed()}
		if timed, ok := p.Peer.(link.Timed); ok {
			measured.RoundTrip = timed.RoundTrip()
		}
		links = append(links, measured)
	}
	needed := h.Validators.Total() - h.Validators.MaxFaulty()
	if h.Self != chain.NotValidator {
		needed -= h.Validators.PowerOf(h.Self)
	}
	waits.MeasureLinks(links, needed)
}
