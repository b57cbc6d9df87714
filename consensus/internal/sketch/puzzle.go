package sketch

import (
	"crypto/sha256"
	"encoding/binary"
	"slices"

	"github.com/oortbft/oort/internal/message"
	"github.com/oortbft/oort/internal/wire"
	"github.com/oortbft/oort/protocol/quorum"
)

const (
	// maxReadings bounds the ways tried of reading marks that fit several transactions.
	maxReadings = 256
	// maxFits is the most transactions that are remembered for one mark.
	maxFits = 4
	// maxTries bounds how often a sender can have all of its marks read.
	maxTries = 16
)

// A Puzzle is a sketch that a validator has sent, and as much of its manifest as has been found.
type Puzzle struct {
	// Outline has all but the last commit and the transactions. It is the sender's word.
	Outline message.Manifest

	salt    salt
	stock   *Stock
	limits  message.ManifestLimits
	awaited int
	sum     uint64

	signatureMarks []uint32
	signatures     [][]byte
	unsigned       []int // the places whose signatures are missing

	markMask uint64
	byMark   map[uint64]*slot
	places   []*slot
	missing  int // places with nothing that fits
	scanned  int // of the stock's transactions
	changed  bool
	tries    int
}

// A slot has what fits the places with one mark, or the one place that a patch has spelt out.
type slot struct {
	fits   []message.TxRef
	places int
}

// Open reads the outline of a sketch. The puzzle shares no memory with it.
func Open(hash message.Hash, outline []byte, stock *Stock, limits message.ManifestLimits) (*Puzzle, error) {
	r := wire.NewReader(outline)
	rest, err := message.DecodeManifest(slices.Clone(r.Bytes(limits.MaxBytes())), message.ManifestLimits{
		LastCommit: limits.LastCommit, Evidence: limits.Evidence, Ranking: limits.Ranking,
	})
	if err != nil {
		return nil, err
	}
	p := &Puzzle{Outline: rest, salt: salt(hash), stock: stock, limits: limits, changed: true}
	p.signatureMarks = make([]uint32, r.Count(len(stock.commit), signatureMarkBytes))
	p.signatures = make([][]byte, len(p.signatureMarks))
	for place := range p.signatureMarks {
		if p.signatureMarks[place] = binary.LittleEndian.Uint32(r.Fixed(signatureMarkBytes)); p.signatureMarks[place] != absentMark {
			p.unsigned = append(p.unsigned, place)
		}
	}

	width := r.Int(maxTxMarkBytes)
	if width < minTxMarkBytes {
		r.Fail("the marks are too short")
	}
	p.markMask, p.missing = 1<<(8*width)-1, r.Count(min(message.MaxProposalTxs, limits.Txs), max(1, width))
	p.byMark, p.places = make(map[uint64]*slot, p.missing), make([]*slot, p.missing)
	slots := make([]slot, p.missing)
	for place := range p.places {
		var padded [maxTxMarkBytes]byte
		copy(padded[:], r.Fixed(width))
		mark := binary.LittleEndian.Uint64(padded[:])
		s := p.byMark[mark]
		if s == nil {
			s = &slots[place]
			p.byMark[mark] = s
		}
		p.places[place] = s
		s.places++
	}
	p.sum, p.awaited = r.Uint(), r.Int(len(p.places))
	return p, r.Finish()
}

// Apply takes a patch from the sketch's sender, and returns the transactions that it names.
func (p *Puzzle) Apply(patch []byte) (named []message.TxRef, err error) {
	r := wire.NewReader(patch)
	for range r.Count(len(p.signatures), 2) {
		place, signature := r.Int(len(p.signatures)-1), r.Bytes(1+message.MaxStampedBytes+2)
		p.signatures[place] = slices.Clone(signature)
	}
	p.unsigned = slices.DeleteFunc(p.unsigned, func(place int) bool { return p.signatures[place] != nil })
	for last := -1; r.Len() > 0; {
		place, ref := r.Int(len(p.places)-1), message.ReadTxRef(r)
		if r.Err() != nil || place <= last {
			r.Fail("a patch is out of order")
			break
		}
		old := p.places[place]
		if old.places--; len(old.fits) == 0 {
			p.missing--
		}
		last, named, p.places[place] = place, append(named, ref), &slot{fits: []message.TxRef{ref}, places: 1}
	}
	p.changed = true
	return named, r.Finish()
}

// Solve returns the manifest's encoding once the stock and the patches give it. It looks at each of the
// stock's transactions once, and no further than it must.
func (p *Puzzle) Solve() []byte {
	p.unsigned = slices.DeleteFunc(p.unsigned, func(place int) bool {
		own := p.stock.signature(place)
		if own != nil && p.salt.signature(&own.hash) == p.signatureMarks[place] {
			p.signatures[place] = own.encoded
		}
		return p.signatures[place] != nil
	})
	for p.tries < maxTries {
		if p.missing == 0 && p.changed {
			if len(p.unsigned) > 0 {
				break
			}
			p.changed, p.tries = false, p.tries+1
			if txs, ok := p.read(); ok {
				p.tries = maxTries // if the hash is wrong, nothing that comes later will mend it
				return p.encode(txs)
			}
		}
		if p.scanned == len(p.stock.txs) {
			break
		}
		p.fit(p.stock.txs[p.scanned : p.scanned+1 : p.scanned+1])
		p.scanned++
	}
	return nil
}

// fit takes a slice of one, which a slot can keep.
func (p *Puzzle) fit(tx []message.TxRef) {
	s := p.byMark[p.salt.tx(&tx[0])&p.markMask]
	switch {
	case s == nil || s.places == 0 || len(s.fits) == maxFits || slices.Contains(s.fits, tx[0]):
		return
	case len(s.fits) == 0:
		s.fits, p.missing = tx, p.missing-s.places
	default:
		s.fits = append(s.fits, tx[0])
	}
	p.changed = true
}

// read finds the transactions that give the sender's sum.
func (p *Puzzle) read() (txs []message.TxRef, ok bool) {
	txs = make([]message.TxRef, len(p.places))
	var doubtful []int
	rest, readings := p.sum, 1
	for place, s := range p.places {
		if len(s.fits) == 1 {
			txs[place] = s.fits[0]
			rest -= term(place, p.salt.tx(&txs[place]))
		} else if doubtful, readings = append(doubtful, place), readings*len(s.fits); readings > maxReadings {
			return nil, false
		}
	}
	for reading := range readings {
		var sum uint64
		for _, place := range doubtful {
			fits := p.places[place].fits
			txs[place], reading = fits[reading%len(fits)], reading/len(fits)
			sum += term(place, p.salt.tx(&txs[place]))
		}
		if sum == rest {
			return txs, true
		}
	}
	return nil, false
}

func (p *Puzzle) encode(txs []message.TxRef) []byte {
	manifest := p.Outline
	manifest.LastCommit, manifest.Txs, manifest.Awaited = message.JoinCommit(manifest.LastCommit, p.signatures), txs, p.awaited
	encoded := manifest.Encode()
	if len(encoded) > p.limits.MaxBytes() || sha256.Sum256(encoded) != message.Hash(p.salt) {
		return nil
	}
	return encoded
}

// Gaps are the places that a patch should spell out. If there are none, only the whole manifest can help.
func (p *Puzzle) Gaps() (signatures, txs quorum.Set) {
	if p.tries == maxTries {
		return signatures, txs
	}
	return quorum.Where(len(p.signatures), func(i int) bool { return p.signatureMarks[i] != absentMark && p.signatures[i] == nil }),
		quorum.Where(len(p.places), func(i int) bool { return len(p.places[i].fits) != 1 })
}
