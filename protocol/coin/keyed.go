package coin

import (
	"math/big"
	"sync"

	"github.com/oortbft/oort/internal/route"
	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/acast"
	"github.com/oortbft/oort/protocol/internal/cover"
	"github.com/oortbft/oort/protocol/internal/keys"
	"github.com/oortbft/oort/protocol/quorum"
)

// Keyed returns a source of coins for large sets of any powers, after Das, Duan, Liu, Momose, Ren and
// Shoup (CCS 2024). A dealer shares one key where the paper's shares n votes, and the votes are hashed
// from it. It takes SHA-256 as a random oracle, and a toss is common with a probability above 0.64.
// The source is cheap to make: its tickets are worked out when first needed.
func Keyed(validators *quorum.Validators) Source {
	scheme := sync.OnceValue(func() *keys.Scheme { return keys.NewScheme(validators) })
	return func(party *protocol.Party, domain *big.Int) Toss { return newKeyed(party, scheme(), domain) }
}

type keyed struct {
	party           *protocol.Party
	domain          *big.Int
	sharing         *keys.Sharing
	attached        *acast.Sets
	gather          *cover.Gather
	started, opened bool
	draws           []draw // of the view's candidates, in order, as far as their keys are open
	undrawn         quorum.Set
	awaited         int // the dealer whose key the next draw lacks
	value           *big.Int
}

func newKeyed(party *protocol.Party, scheme *keys.Scheme, domain *big.Int) *keyed {
	if domain.Sign() <= 0 {
		panic("coin: the domain is empty")
	}
	enough := func(dealers quorum.Set) bool {
		return dealers.SubsetOf(scheme.Dealers()) && party.Validators().IsWitness(dealers)
	}
	return &keyed{
		party:    party,
		domain:   new(big.Int).Set(domain),
		sharing:  keys.New(party.Sub(route.KeyedSharing), scheme),
		attached: acast.NewSets(party.Sub(route.KeyedAttach), enough),
		gather:   cover.New(party.Sub(route.KeyedGather)),
	}
}

func (c *keyed) Start() {
	c.started = true
	c.sharing.Start()
	c.advance()
}

func (c *keyed) Open() {
	if !c.opened {
		c.opened = true
		c.advance()
	}
}

func (c *keyed) Value() (*big.Int, bool) { return c.value, c.value != nil }

func (c *keyed) Handle(from int, message []byte) bool {
	changed := c.party.Dispatch(from, message, protocol.Parts{
		route.KeyedSharing: c.sharing.Handle,
		route.KeyedAttach:  c.attached.Handle,
		route.KeyedGather:  c.gather.Handle,
	})
	if changed {
		c.advance()
	}
	return changed
}

func (c *keyed) Waiting() []protocol.Need {
	_, gathered := c.gather.View()
	switch {
	case c.value != nil:
		return nil
	case !c.party.Validators().IsWitness(c.sharing.Shared()):
		return c.party.Missing("sharings", c.sharing.Shared())
	case !gathered:
		return c.gather.Waiting()
	}
	return c.party.Missing("openings", c.sharing.Openers(c.awaited))
}

func (c *keyed) advance() {
	if !c.started {
		return
	}

	// Name a witness of dealers, whose keys will make this validator's draw. A candidate is valid once
	// its dealers are delivered and their keys are fixed.
	c.gather.Validate(c.attached.Advance(c.sharing.Shared()))

	// A key gives away its part in every candidate's draw, so none opens until the cover is fixed.
	view, ok := c.gather.View()
	if !ok || !c.opened {
		return
	}
	c.sharing.Open()

	if c.value == nil && c.drawAll(view) {
		c.value = lowest(c.draws).value(c.domain)
	}
}

// drawAll goes as far through the view as the open keys allow, and reports whether that is to the end.
func (c *keyed) drawAll(view quorum.Set) bool {
	if len(c.draws) == 0 {
		c.undrawn = view
	}
	for candidate := range c.undrawn.Members() {
		d, ok := c.draw(candidate, c.attached.Of(candidate))
		if !ok {
			return false
		}
		c.draws, c.undrawn = append(c.draws, d), c.undrawn.Minus(quorum.SetOf(candidate))
	}
	return true
}

func (c *keyed) draw(candidate int, dealers quorum.Set) (draw, bool) {
	var opened []keys.Key
	for dealer := range dealers.Members() {
		key, ok := c.sharing.Uncover(dealer)
		if !ok {
			c.awaited = dealer
			return draw{}, false
		}
		opened = append(opened, key)
	}
	return newDraw(c.party, candidate, opened), true
}
