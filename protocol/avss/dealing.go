package avss

import (
	"slices"

	"github.com/oortbft/oort/internal/route"
	"github.com/oortbft/oort/internal/wire"
	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/acast"
	"github.com/oortbft/oort/protocol/internal/tally"
	"github.com/oortbft/oort/protocol/quorum"
)

// dealing is one validator's part in one dealer's statistical sharing. It has three roles: signer
// of its own row, holder of the others' signatures on it, and checker of everybody's.
// All of the dealer's secrets go through each step together, but for the showing.
type dealing struct {
	algebra
	party  *protocol.Party
	dealer int
	n      int
	sizes  []int

	rowMessage tally.Tally[string]
	row        []poly        // by secret, then element
	signed     [][]signature // as signer: by holder and secret
	alphas     []uint64      // as signer: by checker
	considered quorum.Set    // as signer: holders whose challenges have been checked

	packetMessages tally.Tally[string]
	packets        []*packet      // by signer
	receipts       []quorum.Set   // by signer: who has its packet
	challenges     []*acast.Group // by signer, sent by holders
	approvals      []*acast.Group // by holder, sent by signers
	nomination     *acast.Group   // the dealer's clique
	clique         quorum.Set     // that clique, once all its signatures are confirmed here
	showings       []*showing     // by secret
}

// A packet is what a signer sends one validator.
type packet struct {
	signatures []signature // to hold: by secret
	alpha      uint64
	points     [][]point // to check with: by holder and secret
}

// A challenge is a holder's B = dF + R for each secret, and the quorum that had its points before d
// was drawn. It doubles as the holder's word that the signed values are on its row.
type challenge struct {
	checkers quorum.Set
	d        uint64
	combined []poly
}

func newDealing(party *protocol.Party, a algebra, dealer int, sizes []int) *dealing {
	n := party.Validators().Len()
	d := &dealing{
		algebra: a, party: party, dealer: dealer, n: n, sizes: sizes,
		rowMessage: tally.New[string](party), packetMessages: tally.New[string](party),
		packets: make([]*packet, n), receipts: make([]quorum.Set, n),
	}
	for i := range n {
		d.challenges = append(d.challenges, acast.New(party.Sub(route.DealingChallenge).Sub(i), acast.Config{
			MaxBytes: n + 1 + elementBytes*(1+len(sizes)*a.signatureLength()),
			Valid: func(_ int, value []byte) bool {
				_, ok := d.readChallenge(value)
				return ok
			},
		}))
		d.approvals = append(d.approvals, acast.New(party.Sub(route.DealingApproval).Sub(i), acast.Config{}))
	}
	d.nomination = acast.New(
		party.Sub(route.DealingClique),
		acast.Config{MaxBytes: n, Valid: func(sender int, value []byte) bool {
			clique, ok := quorum.ParseSet(value, n)
			return ok && sender == dealer && clique.Len() == n-a.t
		}},
	)
	for index := range sizes {
		d.showings = append(d.showings, d.newShowing(index))
	}
	return d
}

func (d *dealing) complete() bool { return !d.clique.IsEmpty() }

func (d *dealing) random() uint64 { return d.draw(d.party) }

func (d *dealing) handle(from int, message []byte) bool {
	kind, body, ok := d.party.Route(from, message)
	switch {
	case !ok:
		return false
	case kind == route.DealingRow && from == d.dealer:
		return d.takeRow(body)
	case kind == route.DealingSignatures:
		return d.takePacket(from, body)
	case kind == route.DealingClique:
		return d.relay(d.nomination, from, body, d.advance)
	}
	// The other kinds go on with the index of a validator or a secret.
	i, body, ok := d.party.Route(from, body)
	switch {
	case !ok:
		return false
	case kind == route.DealingReceipt && i < d.n && len(body) == 0:
		return d.takeReceipt(from, i)
	case kind == route.DealingChallenge && i < d.n:
		return d.relay(d.challenges[i], from, body, d.advance)
	case kind == route.DealingApproval && i < d.n:
		return d.relay(d.approvals[i], from, body, d.advance)
	case kind == route.DealingShow && i < len(d.sizes):
		return d.relay(d.showings[i].rows, from, body, func() { d.examine(i) })
	case kind == route.DealingVerdict && i < len(d.sizes):
		return d.takeVerdict(from, i, body)
	}
	return d.party.Reject(from, protocol.Malformed)
}

// relay passes on a message of an A-Cast, and calls delivered if that has delivered something.
func (d *dealing) relay(group *acast.Group, from int, message []byte, delivered func()) bool {
	before := group.Delivered()
	changed := group.Handle(from, message)
	if group.Delivered() != before {
		delivered()
	}
	return changed
}

// distribute sends each validator its own message, and takes this one's at once.
func (d *dealing) distribute(kind int, messages []wire.Writer, take func([]byte)) {
	for to, message := range messages {
		if to != d.party.Self() {
			d.party.Send(to, kind, message)
		}
	}
	take(messages[d.party.Self()])
}

func (d *dealing) deal(secrets [][]byte) {
	if d.rowMessage.Voters().Has(d.dealer) {
		return
	}
	messages := make([]wire.Writer, d.n)
	for index := range d.sizes {
		for _, element := range d.pack(sized(secrets, d.sizes, index), d.width) {
			for to, row := range d.rows(element, d.n, d.random) {
				writeElements(&messages[to], row...)
			}
		}
	}
	d.distribute(route.DealingRow, messages, func(own []byte) { d.takeRow(own) })
}

func (d *dealing) takeRow(body []byte) bool {
	r := wire.NewReader(body)
	row := d.readPolys(r, len(d.sizes)*d.width, d.t+1)
	if r.Finish() != nil {
		return d.party.Reject(d.dealer, protocol.Malformed)
	}
	if !d.rowMessage.Add(d.dealer, string(body)) {
		return false
	}
	d.row = row
	d.signRow()
	for signer := range d.n {
		d.challenge(signer)
	}
	d.advance()
	return true
}

// rowAt is this validator's row of one secret, at x.
func (d *dealing) rowAt(index int, x uint64) []uint64 {
	values := make([]uint64, d.width)
	for element := range values {
		values[element] = d.eval(d.row[index*d.width+element], x)
	}
	return values
}

func (d *dealing) signRow() {
	messages := make([]wire.Writer, d.n)
	d.signed = make([][]signature, d.n)
	for holder := range d.n {
		for index := range d.sizes {
			s := d.sign(d.rowAt(index, position(holder)), d.random)
			d.signed[holder] = append(d.signed[holder], s)
			writeElements(&messages[holder], slices.Concat(s.carrier, s.blind)...)
		}
	}
	d.alphas = make([]uint64, d.n)
	for checker := range d.n {
		for d.alphas[checker] == 0 { // At 0 a point would be a signed value.
			d.alphas[checker] = d.random()
		}
		writeElements(&messages[checker], d.alphas[checker])
		for _, s := range slices.Concat(d.signed...) {
			p := d.pointAt(s, d.alphas[checker])
			writeElements(&messages[checker], p.carrier, p.blind)
		}
	}
	d.distribute(route.DealingSignatures, messages, func(own []byte) { d.takePacket(d.party.Self(), own) })
}

func (d *dealing) takePacket(signer int, body []byte) bool {
	r, p := wire.NewReader(body), new(packet)
	p.signatures = generate(len(d.sizes), func() signature {
		pair := d.readPolys(r, 2, d.signatureLength())
		return signature{pair[0], pair[1]}
	})
	p.alpha = d.read(r)
	p.points = generate(d.n, func() []point {
		return generate(len(d.sizes), func() point { return point{d.read(r), d.read(r)} })
	})
	if r.Finish() != nil || p.alpha == 0 {
		return d.party.Reject(signer, protocol.Malformed)
	}
	if !d.packetMessages.Add(signer, string(body)) {
		return false
	}
	d.packets[signer] = p
	var receipt wire.Writer
	receipt.Int(signer)
	d.party.Send(protocol.Everyone, route.DealingReceipt, receipt)
	return d.takeReceipt(d.party.Self(), signer)
}

func (d *dealing) takeReceipt(checker, signer int) bool {
	if d.receipts[signer].Has(checker) {
		return false
	}
	d.receipts[signer] = d.receipts[signer].With(checker)
	d.challenge(signer)
	return true
}

// challenge confirms a signer's values if they are on this validator's row. It draws d only after
// a quorum has its points, when the signer can no longer suit them to it.
func (d *dealing) challenge(signer int) {
	p := d.packets[signer]
	if signer == d.party.Self() || d.signed == nil || p == nil || d.challenges[signer].Sent() ||
		!d.party.Validators().IsQuorum(d.receipts[signer]) {
		return
	}
	for index, s := range p.signatures {
		if !slices.Equal(s.carrier[:d.width], d.rowAt(index, position(signer))) {
			return
		}
	}
	var value wire.Writer
	value.Bytes(d.receipts[signer].Bytes())
	factor := d.random()
	writeElements(&value, factor)
	for _, s := range p.signatures {
		writeElements(&value, d.combine(s, factor)...)
	}
	d.challenges[signer].Broadcast(value)
}

func (d *dealing) readChallenge(value []byte) (challenge, bool) {
	r := wire.NewReader(value)
	checkers, ok := quorum.ParseSet(r.Bytes(d.n), d.n)
	c := challenge{checkers, d.read(r), d.readPolys(r, len(d.sizes), d.signatureLength())}
	return c, ok && r.Finish() == nil && d.party.Validators().IsQuorum(checkers)
}

func (d *dealing) advance() {
	d.approve()
	if d.complete() {
		return
	}
	if d.dealer == d.party.Self() && d.signed != nil && !d.nomination.Sent() {
		if clique, ok := d.findClique(d.party.Validators().All(), d.t); ok {
			d.nomination.Broadcast(clique.Bytes())
		}
	}
	if d.nomination.Delivered().Has(d.dealer) {
		clique := quorum.SetFromBytes(d.nomination.Value(d.dealer))
		if _, _, found := d.unconfirmedPair(clique); !found {
			d.clique = clique
			for index := range d.showings {
				d.examine(index)
			}
		}
	}
}

// approve tells everyone which challenges fit all the points that this signer gave their checkers.
func (d *dealing) approve() {
	if d.signed == nil {
		return
	}
	challenges := d.challenges[d.party.Self()]
	for holder := range challenges.Delivered().Minus(d.considered).Members() {
		c, fits := d.readChallenge(challenges.Value(holder))
		for checker := range c.checkers.Members() {
			for index, s := range d.signed[holder] {
				fits = fits && d.fits(c.combined[index], c.d, d.alphas[checker], d.pointAt(s, d.alphas[checker]))
			}
		}
		if fits {
			d.approvals[holder].Broadcast(nil)
		} else {
			d.party.Reject(holder, protocol.BadShare)
		}
	}
	d.considered = challenges.Delivered()
}

// unconfirmedPair finds a signer and a holder in the set without both a challenge and an approval.
func (d *dealing) unconfirmedPair(set quorum.Set) (signer, holder int, found bool) {
	for signer := range set.Members() {
		for holder := range set.Members() {
			if signer != holder &&
				(!d.challenges[signer].Delivered().Has(holder) || !d.approvals[holder].Delivered().Has(signer)) {
				return signer, holder, true
			}
		}
	}
	return 0, 0, false
}

// findClique removes exactly spare validators from a set, so that all pairs left are confirmed.
// One of any unconfirmed pair has to go, which leaves at most 2^spare cases.
func (d *dealing) findClique(set quorum.Set, spare int) (quorum.Set, bool) {
	signer, holder, found := d.unconfirmedPair(set)
	if spare == 0 {
		return set, !found
	}
	if !found {
		return d.findClique(set.Minus(quorum.SetOf(set.Limit()-1)), spare-1)
	}
	if clique, ok := d.findClique(set.Minus(quorum.SetOf(signer)), spare-1); ok {
		return clique, true
	}
	return d.findClique(set.Minus(quorum.SetOf(holder)), spare-1)
}
