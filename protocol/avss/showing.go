package avss

import (
	"github.com/oortbft/oort/internal/route"
	"github.com/oortbft/oort/internal/wire"
	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/acast"
	"github.com/oortbft/oort/protocol/internal/tally"
	"github.com/oortbft/oort/protocol/quorum"
)

// showing is the opening of one secret of a dealing. Each member of the clique A-Casts the other
// members' signatures on its row, and everyone says which of them it accepts.
//
// The clique has t+1 honest members, whose rows agree pairwise and so fix one polynomial. Their
// signatures fix t+1 points of any other member's row. So every accepted row is on that polynomial.
type showing struct {
	rows     *acast.Group
	verdicts []tally.Tally[quorum.Set] // by holder: the signers that each checker accepts
	examined quorum.Set                // holders whose rows have had this validator's verdict
	shares   map[int][]uint64          // by holder: a shown row at 0, if its degree is right
	wanted   bool
	secret   []byte
}

func (d *dealing) newShowing(index int) *showing {
	return &showing{
		rows: acast.New(d.party.Sub(route.DealingShow).Sub(index), acast.Config{
			MaxBytes: d.n * d.signatureLength() * elementBytes,
			Valid: func(_ int, value []byte) bool {
				_, ok := d.readShown(value)
				return ok
			},
		}),
		verdicts: generate(d.n, func() tally.Tally[quorum.Set] { return tally.New[quorum.Set](d.party) }),
		shares:   map[int][]uint64{},
	}
}

func (d *dealing) readShown(value []byte) ([]poly, bool) {
	r := wire.NewReader(value)
	shown := d.readPolys(r, d.n-d.t-1, d.signatureLength())
	return shown, r.Finish() == nil
}

func (d *dealing) signersFor(holder int) quorum.Set { return d.clique.Minus(quorum.SetOf(holder)) }

// isMember reports whether this validator is in the clique. Every member has confirmed the others'
// packets, so it has them and its row, unless more validators are faulty than may be.
func (d *dealing) isMember() bool {
	return d.clique.Has(d.party.Self()) && d.signed != nil && d.clique.SubsetOf(d.packetMessages.Voters())
}

func (d *dealing) open(index int) {
	s := d.showings[index]
	if s.wanted {
		return
	}
	s.wanted = true
	if d.isMember() {
		var value wire.Writer
		for signer := range d.signersFor(d.party.Self()).Members() {
			writeElements(&value, d.packets[signer].signatures[index].carrier...)
		}
		s.rows.Broadcast(value)
		s.shares[d.party.Self()] = d.rowAt(index, 0)
	}
	d.examine(index)
}

// examine gives a verdict on each newly shown row. The clique is known only when all its
// signatures are approved, so nothing is judged before that.
func (d *dealing) examine(index int) {
	s := d.showings[index]
	for holder := range s.rows.Delivered().Intersect(d.clique).Minus(s.examined).Members() {
		s.examined = s.examined.With(holder)
		shown, _ := d.readShown(s.rows.Value(holder))
		carriers := map[int]poly{}
		var accepted quorum.Set
		for signer := range d.signersFor(holder).Members() {
			carriers[signer] = shown[len(carriers)]
			if d.check(signer, holder, index, carriers[signer]) {
				accepted = accepted.With(signer)
			}
		}
		if share, ok := d.atZero(d.signersFor(holder), func(signer int) []uint64 { return carriers[signer] }); ok {
			s.shares[holder] = share
		}
		var verdict wire.Writer
		verdict.Int(index)
		verdict.Int(holder)
		verdict.Fixed(accepted.Bytes())
		d.party.Send(protocol.Everyone, route.DealingVerdict, verdict)
		s.verdicts[holder].Add(d.party.Self(), accepted)
	}
	d.reconstruct(index)
}

// check is this validator's verdict on one signature. The signer approved B only for the points
// of the checkers that the challenge names, so no other may vouch for it.
func (d *dealing) check(signer, holder, index int, shown poly) bool {
	c, _ := d.readChallenge(d.challenges[signer].Value(holder))
	p := d.packets[signer]
	return p != nil && c.checkers.Has(d.party.Self()) &&
		d.accepts(shown, c.combined[index], c.d, p.alpha, p.points[holder][index])
}

func (d *dealing) takeVerdict(checker, index int, body []byte) bool {
	r := wire.NewReader(body)
	holder := r.Int(d.n - 1)
	accepted, ok := quorum.ParseSet(r.Rest(), d.n)
	if r.Err() != nil || !ok {
		return d.party.Reject(checker, protocol.Malformed)
	}
	if !d.showings[index].verdicts[holder].Add(checker, accepted) {
		return false
	}
	d.reconstruct(index)
	return true
}

// reconstruct takes the secret from any t+1 accepted rows.
func (d *dealing) reconstruct(index int) {
	s := d.showings[index]
	if !s.wanted || s.secret != nil {
		return
	}
	accepted := quorum.Where(d.n, func(holder int) bool {
		return s.shares[holder] != nil && (holder == d.party.Self() || d.isAccepted(s, holder))
	})
	if elements, ok := d.atZero(accepted, func(holder int) []uint64 { return s.shares[holder] }); ok {
		s.secret = d.unpack(elements, d.sizes[index])
	}
}

// isAccepted reports whether a witness accepts each signature on a holder's row.
func (d *dealing) isAccepted(s *showing, holder int) bool {
	for signer := range d.signersFor(holder).Members() {
		var power int64
		for _, verdict := range s.verdicts[holder].Options() {
			if verdict.Value.Has(signer) {
				power += verdict.Power
			}
		}
		if !d.party.Validators().IsWitnessPower(power) {
			return false
		}
	}
	return true
}
