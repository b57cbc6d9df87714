package rounds

import (
	"math"

	"github.com/oortbft/oort/internal/wire"
	"github.com/oortbft/oort/protocol/quorum"
)

// A polka is a quorum of prevotes for one block in one round.
type polka struct {
	round      int
	block      Name
	voters     quorum.Set
	signatures map[int][]byte
}

// An entry is what a validator puts into an ACS.
type entry struct {
	proposal Name
	lock     *polka // nil if it has none
}

func (p *polka) encode() []byte {
	var w wire.Writer
	w.Int(p.round)
	w.Bytes([]byte(p.block))
	w.Bytes(p.voters.Bytes())
	for voter := range p.voters.Members() {
		w.Bytes(p.signatures[voter])
	}
	return w
}

func (e entry) encode() []byte {
	var w wire.Writer
	w.Bytes([]byte(e.proposal))
	if e.lock != nil {
		w.Fixed(e.lock.encode())
	}
	return w
}

func (c Config) maxEntryBytes() int {
	const lengthBytes = 5
	n := c.Validators.Len()
	return 4*lengthBytes + 2*c.MaxNameBytes + n/8 + 1 + n*(lengthBytes+c.MaxSignatureBytes)
}

func (c Config) decodePolka(data []byte) (*polka, error) {
	r := wire.NewReader(data)
	p := &polka{round: r.Int(math.MaxInt32), block: Name(r.Bytes(c.MaxNameBytes)), signatures: map[int][]byte{}}
	voters, ok := quorum.ParseSet(r.Bytes(len(data)), c.Validators.Len())
	if !ok || p.block == "" || !c.Validators.IsQuorum(voters) {
		r.Fail("a lock is no quorum for a block")
	}
	p.voters = voters
	for voter := range voters.Members() {
		p.signatures[voter] = r.Bytes(c.MaxSignatureBytes)
	}
	return p, r.Finish()
}

func (c Config) decodeEntry(data []byte) (e entry, err error) {
	r := wire.NewReader(data)
	e.proposal = Name(r.Bytes(c.MaxNameBytes))
	if r.Len() == 0 {
		return e, r.Err()
	}
	e.lock, err = c.decodePolka(r.Rest())
	if err != nil {
		return entry{}, err
	}
	return e, nil
}

// verifies says whether a lock is a true polka of an earlier round. Many entries carry the same, and
// only its round and block matter, so each pair is verified once.
func (m *Machine) verifies(lock *polka) bool {
	a := &m.round.agreement
	if lock.round >= m.round.number {
		return false
	}
	if a.verified[lock.round] == lock.block {
		return true
	}
	for voter := range lock.voters.Members() {
		if !m.config.Verify(Vote{Prevote, lock.round, voter, lock.block, lock.signatures[voter]}) {
			return false
		}
	}
	a.verified[lock.round] = lock.block
	return true
}
