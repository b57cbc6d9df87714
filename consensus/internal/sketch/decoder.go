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
	// maxReadings bounds the ways tried of reading short IDs that fit several transactions.
	maxReadings = 256
	// maxFits is the most transactions that are remembered for one short ID.
	maxFits = 4
	// maxTries bounds how often a sender can have all of its short IDs read.
	maxTries = 16
)

// A Decoder is a sketch that a validator has sent, and as much of its manifest as has been found.
type Decoder struct {
	// Outline has all but the last commit and the transactions. It is the sender's word.
	Outline message.Manifest

	salt       salt
	candidates *Candidates
	limits     message.ManifestLimits
	awaited    int
	sum        uint64

	signatureIDs []uint32
	signatures   [][]byte
	unsigned     []int // the places whose signatures are missing

	idMask  uint64
	byID    map[uint64]*slot
	places  []*slot
	missing int // places with nothing that fits
	scanned int // of the candidates' transactions
	changed bool
	tries   int
}

// A slot has what fits the places with one short ID, or the one place that a patch has given in full.
type slot struct {
	fits   []message.TxRef
	places int
}

// Open reads the outline of a sketch. The decoder shares no memory with it.
func Open(hash message.Hash, outline []byte, candidates *Candidates, limits message.ManifestLimits) (*Decoder, error) {
	r := wire.NewReader(outline)
	withoutTxs := message.ManifestLimits{LastCommit: limits.LastCommit, Evidence: limits.Evidence}
	rest, err := message.DecodeManifest(slices.Clone(r.Bytes(limits.MaxBytes())), withoutTxs)
	if err != nil {
		return nil, err
	}
	p := &Decoder{Outline: rest, salt: salt(hash), candidates: candidates, limits: limits, changed: true}
	p.signatureIDs = make([]uint32, r.Count(len(candidates.commit), signatureIDBytes))
	p.signatures = make([][]byte, len(p.signatureIDs))
	for place := range p.signatureIDs {
		p.signatureIDs[place] = binary.LittleEndian.Uint32(r.Fixed(signatureIDBytes))
		if p.signatureIDs[place] != absentID {
			p.unsigned = append(p.unsigned, place)
		}
	}

	width := r.Int(maxTxIDBytes)
	if width < minTxIDBytes {
		r.Fail("the short IDs are too short")
	}
	p.idMask, p.missing = 1<<(8*width)-1, r.Count(limits.Entries, max(1, width))
	p.byID, p.places = make(map[uint64]*slot, p.missing), make([]*slot, p.missing)
	slots := make([]slot, p.missing)
	for place := range p.places {
		var padded [maxTxIDBytes]byte
		copy(padded[:], r.Fixed(width))
		id := binary.LittleEndian.Uint64(padded[:])
		s := p.byID[id]
		if s == nil {
			s = &slots[place]
			p.byID[id] = s
		}
		p.places[place] = s
		s.places++
	}
	p.sum, p.awaited = r.Uint(), r.Int(len(p.places))
	return p, r.Finish()
}

// Apply takes a patch from the sketch's sender, and returns the transactions that it names.
func (p *Decoder) Apply(patch []byte) (named []message.TxRef, err error) {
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
		old.places--
		if len(old.fits) == 0 {
			p.missing--
		}
		last, named, p.places[place] = place, append(named, ref), &slot{fits: []message.TxRef{ref}, places: 1}
	}
	p.changed = true
	return named, r.Finish()
}

// Decode returns the manifest's encoding once the candidates and the patches give it. It looks at each of the
// candidates' transactions once, and no further than it must.
func (p *Decoder) Decode() []byte {
	p.unsigned = slices.DeleteFunc(p.unsigned, func(place int) bool {
		own := p.candidates.signature(place)
		if own != nil && p.salt.signature(&own.hash) == p.signatureIDs[place] {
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
		if p.scanned == len(p.candidates.txs) {
			break
		}
		p.fit(p.candidates.txs[p.scanned : p.scanned+1 : p.scanned+1])
		p.scanned++
	}
	return nil
}

// fit takes a slice of one, which a slot can keep.
func (p *Decoder) fit(tx []message.TxRef) {
	s := p.byID[p.salt.tx(&tx[0])&p.idMask]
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
func (p *Decoder) read() (txs []message.TxRef, ok bool) {
	txs = make([]message.TxRef, len(p.places))
	var doubtful []int
	rest, readings := p.sum, 1
	for place, s := range p.places {
		if len(s.fits) == 1 {
			txs[place] = s.fits[0]
			rest -= term(place, p.salt.tx(&txs[place]))
			continue
		}
		doubtful = append(doubtful, place)
		readings *= len(s.fits)
		if readings > maxReadings {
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

func (p *Decoder) encode(txs []message.TxRef) []byte {
	manifest := p.Outline
	manifest.LastCommit = message.JoinCommit(manifest.LastCommit, p.signatures)
	manifest.Txs, manifest.Awaited = txs, p.awaited
	encoded := manifest.Encode()
	if len(encoded) > p.limits.MaxBytes() || sha256.Sum256(encoded) != message.Hash(p.salt) {
		return nil
	}
	return encoded
}

// Gaps are the places that a patch should give in full. If there are none, only the whole manifest can help.
func (p *Decoder) Gaps() (signatures, txs quorum.Set) {
	if p.tries == maxTries {
		return signatures, txs
	}
	lacksSignature := func(i int) bool { return p.signatureIDs[i] != absentID && p.signatures[i] == nil }
	lacksTx := func(i int) bool { return len(p.places[i].fits) != 1 }
	return quorum.Where(len(p.signatures), lacksSignature), quorum.Where(len(p.places), lacksTx)
}
