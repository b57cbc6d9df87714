package consensus

import (
	"crypto/sha256"
	"errors"
	"slices"
	"time"

	"github.com/oortbft/oort/internal/message"
	"github.com/oortbft/oort/protocol/quorum"
)

// proposals holds a height's manifests and transactions. It wants at most two proposals of each
// validator: the one that it sent here, and the one that was chosen.
type proposals struct {
	limits message.ManifestLimits
	// bodies pins transactions and manifests by hash, whatever the mempool does.
	bodies   map[message.Hash]*body
	holdings []*holding

	sent    []*holding      // by proposer: the manifest that it sent here
	offered []*message.Hash // by proposer: the hash that it A-Casts
	heard   quorum.Set      // who has sent a manifest
	vouched quorum.Set
	// withTxs says that a proposal with transactions is whole here. Starting the height any sooner
	// would let empty proposals overtake it, again and again.
	withTxs bool
}

type body struct {
	data   []byte
	logged bool
}

// A holding is a proposal that this validator has or wants.
type holding struct {
	hash     message.Hash
	proposer int               // the first known to have proposed it
	manifest *message.Manifest // nil until it arrives
	// missing is what it still lacks: at first the manifest, then transactions.
	missing []message.TxRef
	invalid error
	logged  bool

	nextAsk time.Time
	asks    int
}

func (h *holding) whole() bool { return len(h.missing) == 0 && h.invalid == nil }

func newProposals(validators int, limits message.ManifestLimits) *proposals {
	return &proposals{
		limits:  limits,
		bodies:  map[message.Hash]*body{},
		sent:    make([]*holding, validators),
		offered: make([]*message.Hash, validators),
	}
}

// want returns the holding for a manifest's hash. Validators with equal proposals share one.
func (p *proposals) want(hash message.Hash, proposer int, firstAsk time.Time) *holding {
	if at := slices.IndexFunc(p.holdings, func(h *holding) bool { return h.hash == hash }); at >= 0 {
		return p.holdings[at]
	}
	held := &holding{hash: hash, proposer: proposer, missing: []message.TxRef{{Hash: hash}}, nextAsk: firstAsk}
	p.holdings = append(p.holdings, held)
	return held
}

func (p *proposals) pin(hash message.Hash, data []byte) {
	if p.bodies[hash] == nil {
		p.bodies[hash] = &body{data: data}
	}
}

// take pins those of the bodies that a holding lacks, and says whether there were any.
func (p *proposals) take(held *holding, bodies [][]byte) (useful bool) {
	if len(bodies) == 0 || len(held.missing) == 0 {
		return false
	}
	byHash := make(map[message.Hash][]byte, len(bodies))
	for _, data := range bodies {
		byHash[sha256.Sum256(data)] = data
	}
	for _, ref := range held.missing {
		data, ok := byHash[ref.Hash]
		switch {
		case !ok:
		case held.manifest != nil && len(data) != ref.Size:
			held.fail(errWrongSize)
			return false
		default:
			// A copy, or one wanted byte would keep a whole frame in memory.
			p.pin(ref.Hash, slices.Clone(data))
			useful = true
		}
	}
	return useful
}

var errWrongSize = errors.New("it misstates a transaction's size")

func (h *holding) fail(reason error) { h.invalid, h.missing = reason, nil }

// fill strikes from a holding's missing list all that is pinned or in the mempool.
func (p *proposals) fill(held *holding, mempool Mempool) {
	if held.manifest == nil && held.invalid == nil {
		encoded := p.bodies[held.hash]
		if encoded == nil {
			return
		}
		manifest, err := message.DecodeManifest(encoded.data, p.limits)
		if err != nil {
			held.fail(err)
			return
		}
		held.manifest, held.missing = &manifest, manifest.Txs
	}
	var missing []message.TxRef
	for _, ref := range held.missing {
		known := p.bodies[ref.Hash]
		if known == nil {
			tx, _, _, ok := mempool.Lookup(ref.Hash)
			if !ok {
				missing = append(missing, ref)
				continue
			}
			known = &body{data: tx}
			p.bodies[ref.Hash] = known
		}
		if len(known.data) != ref.Size {
			held.fail(errWrongSize)
			return
		}
	}
	held.missing = missing
	p.withTxs = p.withTxs || (held.whole() && len(held.manifest.Txs) > 0)
}

func (c *Core) receiveProposal(from int, proposal message.Proposal) {
	h := c.height
	p := h.proposals
	hash := sha256.Sum256(proposal.Manifest)
	if p.heard.Has(from) {
		if first := p.sent[from]; first == nil || first.hash != hash {
			c.accuse(h.addressOf(from), faultTwoProposals, nil)
		}
		return
	}
	p.heard = p.heard.With(from)
	c.noteStart()
	if len(proposal.Manifest) > p.limits.MaxBytes() {
		c.accuse(h.addressOf(from), faultBadProposal, errors.New("its manifest is too long"))
		return
	}
	// Gossip is probably bringing what is missing, so the first request waits a little.
	held := p.want(hash, from, c.now().Add(c.patience.span()/2))
	p.sent[from] = held
	p.take(held, [][]byte{proposal.Manifest})
	p.fill(held, c.Mempool)
	p.take(held, proposal.Bodies)
}

// gatherBodies vouches for each proposal that has become whole, which lets the ACS echo it.
func (c *Core) gatherBodies() {
	h := c.height
	if h.agreement == nil {
		return
	}
	p := h.proposals
	for _, held := range p.holdings {
		p.fill(held, c.Mempool)
	}
	for proposer, held := range p.sent {
		switch offered := p.offered[proposer]; {
		case held == nil || offered == nil || p.vouched.Has(proposer):
		case *offered != held.hash:
			c.accuse(h.addressOf(proposer), faultTwoProposals, nil)
		case held.invalid != nil:
			c.accuse(h.addressOf(proposer), faultBadProposal, held.invalid)
		case held.whole():
			c.logBodies(held)
			c.input(input{kind: inputVouch, number: proposer})
		}
	}
}

// logBodies keeps the promise of an echo across a crash: whoever echoed can serve the proposal.
func (c *Core) logBodies(held *holding) {
	if held.logged {
		return
	}
	held.logged = true
	log := func(hash message.Hash) {
		if b := c.height.proposals.bodies[hash]; !b.logged {
			b.logged = true
			c.journal.append(input{kind: inputBody, data: b.data})
		}
		if c.journal.log.Unsynced() > maxUnsyncedBytes {
			c.syncLog()
		}
	}
	log(held.hash)
	for _, ref := range held.manifest.Txs {
		log(ref.Hash)
	}
}
