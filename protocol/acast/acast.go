// Package acast is Bracha's reliable broadcast, the paper's A-Cast. If an honest validator delivers
// a value from a sender, all honest validators deliver that value and no other; if the sender is
// honest, they deliver what it sent. It assumes that the faulty hold less than a third of the power
// and, only with Config.Digests or a terse party, that SHA-256 resists collisions.
package acast

import (
	"crypto/sha256"
	"encoding/binary"

	"github.com/oortbft/oort/internal/route"
	"github.com/oortbft/oort/internal/wire"
	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/internal/weighted"
	"github.com/oortbft/oort/protocol/quorum"
)

// hashedBytes is the length of a digest that is a hash. Shorter values stand for themselves.
const hashedBytes = sha256.Size + 1

// Config is the same at all validators.
type Config struct {
	MaxBytes int
	// Valid, if set, says which values may be broadcast. No other is echoed or delivered.
	Valid func(sender int, value []byte) bool
	// Digests makes ECHO and READY carry a hash in place of a value of more than 32 bytes. A terse party
	// always has them.
	Digests bool
	// Gated holds back the ECHO for another validator's value until Vouch.
	Gated bool
}

// A Group is one broadcast from each validator.
type Group struct {
	party              *protocol.Party
	config             Config
	casts              []*cast
	offered, delivered quorum.Set
}

// cast is the broadcast of one sender.
type cast struct {
	sender          int
	offer, value    []byte // what the sender sent here, and what was delivered
	offerDigest     string
	echoes, readies count
	affirmers       bitmap // whose READY is for what they echo, though that may not be here yet
	settled         bool   // digest is that of the value to deliver
	digest          string
	asked, answered quorum.Set
	// patience is for the one from whom the value is awaited, once it is settled and missing.
	patience *protocol.Patience
	awaited  int
}

// New returns a group in which nothing has been sent.
func New(party *protocol.Party, config Config) *Group {
	config.Digests = config.Digests || party.Terse()
	return &Group{party: party, config: config, casts: make([]*cast, party.Validators().Len())}
}

// Broadcast sends this validator's value. Only the first valid value counts.
func (g *Group) Broadcast(value []byte) {
	self := g.party.Self()
	if g.Sent() || !g.valid(self, value) {
		return
	}
	c := g.cast(self)
	g.send(protocol.Everyone, route.CastSend, c, string(value))
	g.takeOffer(c, value)
	g.advance(c)
}

// Sent reports whether this validator has broadcast.
func (g *Group) Sent() bool { return g.offered.Has(g.party.Self()) }

// Offered are the senders whose SEND has arrived.
func (g *Group) Offered() quorum.Set { return g.offered }

// Offer is the value in a sender's SEND, which need not be the one delivered.
func (g *Group) Offer(sender int) []byte {
	if !g.offered.Has(sender) {
		return nil
	}
	return g.casts[sender].offer
}

// Vouch echoes a sender's offer. It does nothing if there is none yet.
func (g *Group) Vouch(sender int) {
	if g.offered.Has(sender) {
		g.echo(g.casts[sender])
		g.advance(g.casts[sender])
	}
}

// Delivered are the senders whose value is known for good.
func (g *Group) Delivered() quorum.Set { return g.delivered }

// Value is what was delivered from a sender.
func (g *Group) Value(sender int) []byte {
	if !g.delivered.Has(sender) {
		return nil
	}
	return g.casts[sender].value
}

// Echoers are those who echoed the value delivered from a sender. In the end they include a
// witness of honest validators.
func (g *Group) Echoers(sender int) quorum.Set {
	if !g.delivered.Has(sender) {
		return quorum.Set{}
	}
	c := g.casts[sender]
	return c.echoes.votersFor(c.digest)
}

// Waiting names the senders from whom nothing is delivered.
func (g *Group) Waiting() []protocol.Need {
	if g.delivered == g.party.Validators().All() {
		return nil
	}
	return g.party.Missing("broadcasts", g.delivered)
}

// Handle implements protocol.Primitive.
func (g *Group) Handle(from int, message []byte) bool {
	kind, rest, ok := g.party.Route(from, message)
	if !ok {
		return false
	}
	r := wire.NewReader(rest)
	sender, body := r.Int(len(g.casts)-1), r.Rest()
	if r.Err() != nil || !g.allowed(from, kind, sender, body) {
		return g.party.Reject(from, protocol.Malformed)
	}
	c := g.cast(sender)
	changed := false
	switch kind {
	case route.CastSend:
		changed = g.takeOffer(c, body)
	case route.CastEcho:
		changed = c.echoes.add(g.party, from, body)
	case route.CastReady:
		changed = c.readies.add(g.party, from, body)
	case route.CastAffirm:
		changed = !c.affirmers.has(from)
		c.affirmers.set(from)
	case route.CastFetch:
		changed = g.answer(c, from)
	case route.CastValue:
		changed = c.settled && !g.delivered.Has(sender) && g.digest(sender, body) == c.digest && g.deliver(c, body)
	}
	if changed {
		g.takeAffirmation(c, from)
		g.advance(c)
	}
	return changed
}

// takeAffirmation counts a READY that came without a value, once its sender's ECHO is here too.
func (g *Group) takeAffirmation(c *cast, from int) {
	if c.affirmers.has(from) && !c.readies.has(from) {
		if digest, ok := c.echoes.of(from); ok {
			c.readies.add(g.party, from, []byte(digest))
		}
	}
}

func (g *Group) allowed(from, kind, sender int, body []byte) bool {
	isDigest := len(body) <= g.config.MaxBytes && (!g.config.Digests || len(body) <= hashedBytes)
	switch kind {
	case route.CastSend:
		return from == sender && g.valid(sender, body)
	case route.CastEcho:
		return from != sender && isDigest
	case route.CastReady:
		return isDigest
	case route.CastAffirm:
		return g.party.Terse() && len(body) == 0
	case route.CastFetch:
		return g.config.Digests && len(body) == 0
	case route.CastValue:
		return g.config.Digests && g.valid(sender, body)
	}
	return false
}

// takeOffer records a SEND, which doubles as the sender's own ECHO.
func (g *Group) takeOffer(c *cast, value []byte) bool {
	digest := g.digest(c.sender, value)
	if !c.echoes.add(g.party, c.sender, []byte(digest)) {
		return false
	}
	c.offer, c.offerDigest = value, digest
	g.offered = g.offered.With(c.sender)
	if !g.config.Gated {
		g.echo(c)
	}
	return true
}

func (g *Group) echo(c *cast) {
	if c.echoes.add(g.party, g.party.Self(), []byte(c.offerDigest)) {
		g.send(protocol.Everyone, route.CastEcho, c, c.offerDigest)
	}
}

func (g *Group) advance(c *cast) {
	validators, self := g.party.Validators(), g.party.Self()
	echoed := c.echoes.leading()

	// READY follows a quorum of ECHOs or a witness of READYs.
	if !c.readies.has(self) {
		if validators.IsQuorumPower(echoed.power) {
			g.ready(c, echoed.digest)
		} else if readied := c.readies.leading(); validators.IsWitnessPower(readied.power) {
			g.ready(c, readied.digest)
		}
	}

	// A quorum of READYs settles the value. So do ECHOs from all: every honest validator will then
	// see a quorum of them.
	if !c.settled {
		if readied := c.readies.leading(); validators.IsQuorumPower(readied.power) {
			c.settled, c.digest = true, readied.digest
		} else if echoed.power == validators.Total() {
			c.settled, c.digest = true, echoed.digest
		}
	}

	switch {
	case !c.settled || g.delivered.Has(c.sender):
	case g.offered.Has(c.sender) && c.offerDigest == c.digest:
		g.deliver(c, c.offer)
	case g.hashes(len(c.digest)):
		g.fetch(c)
	case g.valid(c.sender, []byte(c.digest)):
		g.deliver(c, []byte(c.digest))
	}
}

func (g *Group) ready(c *cast, digest string) {
	self := g.party.Self()
	c.readies.add(g.party, self, []byte(digest))
	if echoed, ok := c.echoes.of(self); g.party.Terse() && ok && echoed == digest {
		g.send(protocol.Everyone, route.CastAffirm, c, "")
	} else {
		g.send(protocol.Everyone, route.CastReady, c, digest)
	}
}

func (g *Group) deliver(c *cast, value []byte) bool {
	if c.patience != nil {
		c.patience.Cancel()
	}
	c.value = value
	g.delivered = g.delivered.With(c.sender)
	return true
}

// fetch gets a value that has been outrun by its READYs, or was never sent here. It waits for the sender,
// and then asks one echoer after each patience until it has asked a witness, of whom one will answer.
// Each is drawn by power, so the faulty cannot put themselves first.
func (g *Group) fetch(c *cast) {
	validators := g.party.Validators()
	if c.patience == nil {
		g.await(c, c.sender)
	}
	for !g.delivered.Has(c.sender) && !validators.IsWitness(c.asked) {
		sentAnother := c.awaited == c.sender && g.offered.Has(c.sender)
		if !sentAnother && !c.patience.Over(validators.All().Minus(quorum.SetOf(c.awaited))) {
			return
		}
		c.patience.Cancel()
		unasked := c.echoes.votersFor(c.digest).Minus(c.asked)
		if unasked.IsEmpty() {
			return
		}
		var number [8]byte
		g.party.Random(number[:])
		g.await(c, weighted.Pick(validators, unasked, binary.LittleEndian.Uint64(number[:])))
		c.asked = c.asked.With(c.awaited)
		g.send(c.awaited, route.CastFetch, c, "")
	}
}

func (g *Group) await(c *cast, validator int) {
	c.awaited, c.patience = validator, g.party.NewPatience(func() { g.fetch(c) })
}

func (g *Group) answer(c *cast, asker int) bool {
	if !c.echoes.has(g.party.Self()) || c.answered.Has(asker) {
		return false
	}
	c.answered = c.answered.With(asker)
	g.send(asker, route.CastValue, c, string(c.offer))
	return true
}

func (g *Group) cast(sender int) *cast {
	if g.casts[sender] == nil {
		g.casts[sender] = &cast{sender: sender, affirmers: newBitmap(len(g.casts))}
	}
	return g.casts[sender]
}

func (g *Group) valid(sender int, value []byte) bool {
	return len(value) <= g.config.MaxBytes && (g.config.Valid == nil || g.config.Valid(sender, value))
}

func (g *Group) hashes(length int) bool { return g.config.Digests && length >= hashedBytes }

func (g *Group) digest(sender int, value []byte) string {
	if !g.hashes(len(value)) {
		return string(value)
	}
	name := wire.Writer(g.party.Name())
	name.Int(sender)
	hash := sha256.New()
	hash.Write(name)
	hash.Write(value)
	return string(hash.Sum(make([]byte, 1, hashedBytes)))
}

func (g *Group) send(to, kind int, c *cast, payload string) {
	body := make(wire.Writer, 0, 2+len(payload))
	body.Int(c.sender)
	g.party.Send(to, kind, append(body, payload...))
}
