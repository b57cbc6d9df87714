package bodies

import "maps"

// A lease lasts firstLease heights for each validator, since a source can try each proposer in turn. That
// doubles each time, up to maxLease.
const (
	firstLease = 8
	maxLease   = 64
)

// Lacks remembers the sources of what one peer has had to ask for, so that it can be sent more of theirs unasked.
// A validator that gave each peer another precommit or transaction could otherwise add a round trip to every height.
type Lacks struct {
	leases map[string]lease // by the source's address
}

type lease struct{ until, length int64 }

// Note takes the source of something that the peer has asked for at a height.
func (l *Lacks) Note(source []byte, height int64, validators int) {
	if l.leases == nil {
		l.leases = map[string]lease{}
	}
	if old := l.leases[string(source)]; height >= old.until {
		length := min(max(firstLease*int64(validators), 2*old.length), maxLease*int64(validators))
		l.leases[string(source)] = lease{height + length, length}
	}
}

// Has says whether the peer is likely to lack what came from a source.
func (l *Lacks) Has(source []byte, height int64) bool { return height < l.leases[string(source)].until }

// Any says whether Has holds for any source, and forgets the leases that ended long ago.
func (l *Lacks) Any(height int64) (found bool) {
	maps.DeleteFunc(l.leases, func(_ string, old lease) bool {
		found = found || height < old.until
		return height > old.until+8*old.length
	})
	return found
}
