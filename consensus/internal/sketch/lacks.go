package sketch

import "maps"

// A signature that a peer has lacked is spelt out to it for firstLease heights. That doubles each time, up to maxLease.
const (
	firstLease = 8
	maxLease   = 1024
)

// Lacks remembers whose signatures one peer has had to ask for. A validator that gave each peer another
// precommit, or only some peers any, could otherwise add a round trip to every height.
type Lacks struct {
	leases map[string]lease // by the signer's address
}

type lease struct{ until, length int64 }

// Note takes a signature that the peer has asked for at a height.
func (l *Lacks) Note(signer []byte, height int64) {
	if l.leases == nil {
		l.leases = map[string]lease{}
	}
	if old := l.leases[string(signer)]; height >= old.until {
		length := min(max(firstLease, 2*old.length), maxLease)
		l.leases[string(signer)] = lease{height + length, length}
	}
}

// Has says whether a signer's signature is to be spelt out at a height.
func (l *Lacks) Has(signer []byte, height int64) bool { return height < l.leases[string(signer)].until }

// Any says whether Has may hold for anybody, and forgets the leases that ended long ago.
func (l *Lacks) Any(height int64) bool {
	maps.DeleteFunc(l.leases, func(_ string, old lease) bool { return height > old.until+8*old.length })
	return len(l.leases) > 0
}
