// Package coin is the paper's multi-valued oblivious common coin (A-OCC), and leader election
// (A-OLE) on top of it. Every honest validator gets a value from a domain of any size. With a
// probability above one half, for equal powers, they all get the same uniform value, which the
// faulty could not know before an honest validator called Open. Nobody learns whether that happened.
//
// It assumes only A-Cast, the given A-VSS, and that the faulty hold less than a third of the power.
// Step numbers are those of the figure "The multi-valued asynchronous OCC protocol".
//
// Keyed gives a cheaper coin with the same interface, for large sets.
package coin

import (
	"math/big"

	"github.com/oortbft/oort/internal/route"
	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/acast"
	"github.com/oortbft/oort/protocol/avss"
	"github.com/oortbft/oort/protocol/internal/tally"
	"github.com/oortbft/oort/protocol/quorum"
)

// A Toss is one validator's part in one toss. It ends once all honest validators have called
// Start and Open.
type Toss interface {
	protocol.Primitive
	// Start does the sharing and gathering, which give nothing away and so can run ahead.
	Start()
	// Open lets the value become known.
	Open()
	// Value is a number from 0 to the size of the domain less one.
	Value() (*big.Int, bool)
}

// A Source makes the tosses that a larger protocol needs, each over a domain of the given size.
type Source func(party *protocol.Party, domain *big.Int) Toss

// From returns the source of real coins.
func From(scheme avss.Scheme) Source {
	return func(party *protocol.Party, domain *big.Int) Toss { return New(party, scheme, domain) }
}

// Coin is the paper's protocol.
type Coin struct {
	party           *protocol.Party
	votes           ballots
	sharing         avss.Sharing
	attached        *acast.Sets // accepted: G
	sets            *acast.Sets // accepted: R
	readies         *acast.Sets // accepted: S
	suggestions     *acast.Group
	started, opened bool
	view            quorum.Set   // Z
	opening         quorum.Set   // validators whose attached secrets this one has opened
	tallied         quorum.Set   // validators whose tallies are known
	tallies         [][]*big.Int // v, by validator and ticket
	value           *big.Int
}

// New returns a toss over the numbers below domain. It panics unless domain is positive.
func New(party *protocol.Party, scheme avss.Scheme, domain *big.Int) *Coin {
	if domain.Sign() <= 0 {
		panic("coin: the domain is empty")
	}
	validators, votes := party.Validators(), newBallots(scheme.Tickets(), domain)
	return &Coin{
		party:    party,
		votes:    votes,
		sharing:  scheme.New(party.Sub(route.CoinSharing), votes.sizes(validators.Len())),
		attached: acast.NewSets(party.Sub(route.CoinAttach), validators.IsWitness),
		sets:     acast.NewSets(party.Sub(route.CoinSet), validators.IsQuorum),
		readies:  acast.NewSets(party.Sub(route.CoinReady), validators.IsQuorum),
		suggestions: acast.New(
			party.Sub(route.CoinTerm), acast.Config{MaxBytes: len(domain.Bytes()), Valid: votes.inDomain},
		),
		tallies: make([][]*big.Int, validators.Len()),
	}
}

// Start deals a secret vote for every ticket.
func (c *Coin) Start() {
	if c.started {
		return
	}
	c.started = true
	secrets := make([][]byte, len(c.tallies))
	for candidate := range secrets {
		secrets[candidate] = c.votes.cast(c.party, candidate)
	}
	c.sharing.Deal(secrets)
	c.advance()
}

// Open implements Toss. It may come before Start.
func (c *Coin) Open() {
	if !c.opened {
		c.opened = true
		c.advance()
	}
}

// Value implements Toss.
func (c *Coin) Value() (*big.Int, bool) { return c.value, c.value != nil }

// Handle implements protocol.Primitive.
func (c *Coin) Handle(from int, message []byte) bool {
	changed := c.party.Dispatch(from, message, protocol.Parts{
		route.CoinSharing: c.sharing.Handle,
		route.CoinAttach:  c.attached.Handle,
		route.CoinSet:     c.sets.Handle,
		route.CoinReady:   c.readies.Handle,
		route.CoinTerm:    c.suggestions.Handle,
	})
	if changed {
		c.advance()
	}
	return changed
}

// Waiting implements protocol.Primitive.
func (c *Coin) Waiting() []protocol.Need {
	validators := c.party.Validators()
	switch {
	case c.value != nil:
		return nil
	case !validators.IsWitness(c.sharing.Shared()):
		return c.party.Missing("sharings", c.sharing.Shared())
	case !validators.IsQuorum(c.attached.Accepted()):
		return c.party.Missing("attached dealers", c.attached.Accepted())
	case !validators.IsQuorum(c.sets.Accepted()):
		return c.party.Missing("sets", c.sets.Accepted())
	case c.view.IsEmpty():
		return c.party.Missing("ready sets", c.readies.Accepted())
	case !c.suggestions.Sent():
		return c.party.Missing("openings", c.suggestions.Offered())
	}
	return c.party.Missing("suggested values", c.suggestions.Delivered())
}

func (c *Coin) advance() {
	if !c.started {
		return
	}
	validators := c.party.Validators()

	// Steps 1 to 3: name a witness of dealers whose votes will make this validator's tally.
	accepted := c.attached.Advance(c.sharing.Shared())
	// Steps 4 to 8: two rounds of sets, after which all views contain one core of quorum power.
	ready := c.readies.Advance(c.sets.Advance(accepted))
	if c.view.IsEmpty() && validators.IsQuorum(ready) {
		c.view = accepted
	}
	if c.view.IsEmpty() || !c.opened {
		return
	}

	c.openVotesFor(accepted)

	// Steps 10 and 11: with every tally in the view known, suggest a value.
	if !c.suggestions.Sent() {
		c.sumVotes()
		if c.view.SubsetOf(c.tallied) {
			c.suggestions.Broadcast(c.votes.extract(c.tallies).Bytes())
		}
	}

	// Steps 12 and 13: output the mode of a quorum of suggestions.
	if c.value == nil && validators.IsQuorum(c.suggestions.Delivered()) {
		suggested := tally.New[string](c.party)
		for sender := range c.suggestions.Delivered().Members() {
			suggested.Add(sender, string(c.suggestions.Value(sender)))
		}
		c.value = new(big.Int).SetBytes([]byte(suggested.Leading().Value))
	}
}

// openVotesFor is step 9. The votes for a validator stay closed until it is accepted: if it saw
// them first, it could attach the dealers that give the tally it likes.
func (c *Coin) openVotesFor(accepted quorum.Set) {
	if c.opening == accepted {
		return
	}
	var ids []avss.ID
	for candidate := range accepted.Minus(c.opening).Members() {
		for dealer := range c.attached.Of(candidate).Members() {
			ids = append(ids, avss.ID{Dealer: dealer, Index: candidate})
		}
	}
	c.opening = accepted
	c.sharing.Open(ids)
}

func (c *Coin) sumVotes() {
candidates:
	for candidate := range c.opening.Minus(c.tallied).Members() {
		var secrets [][]byte
		for dealer := range c.attached.Of(candidate).Members() {
			secret, ok := c.sharing.Secret(avss.ID{Dealer: dealer, Index: candidate})
			if !ok {
				continue candidates
			}
			secrets = append(secrets, secret)
		}
		c.tallies[candidate], c.tallied = c.votes.sum(candidate, secrets), c.tallied.With(candidate)
	}
}
