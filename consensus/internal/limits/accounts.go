package limits

import (
	"sync"
	"time"

	"github.com/oortbft/oort/internal/link"
)

const (
	// A peer may waste wasteRate bytes a second, and wasteBurst at once, before it is made to rest.
	wasteRate  = 4 << 20
	wasteBurst = 4 * time.Second
	// frameCost is what handling a frame costs besides its bytes, in bytes.
	frameCost = 1 << 10
	// All strangers together may waste as much as strangerShares peers.
	strangerShares = 4
	// crowdGrace spares a stranger that wastes as little as honest peers do, while others waste much.
	crowdGrace = 250 * time.Millisecond
	// maxAbsent bounds the accounts of strangers that have no link.
	maxAbsent = 1024
)

// A debt is when all waste so far will have been made up for.
type debt struct{ paidAt time.Time }

func (d *debt) add(cost time.Duration, now time.Time) {
	if d.paidAt.Before(now) {
		d.paidAt = now
	}
	d.paidAt = d.paidAt.Add(cost)
}

func (d *debt) beyond(grace time.Duration, now time.Time) time.Duration {
	return max(d.paidAt.Sub(now), grace) - grace
}

// A holder is a validator key if the peer has shown one, so that a new node key changes nothing.
type holder struct{ key, id string }

type account struct {
	holder holder
	links  int
	// crowded is a stranger's part of what strangers owe together.
	own, crowded debt
}

// Accounts keep what each peer has wasted, across its links. Any goroutine may use them.
type Accounts struct {
	mutex          sync.Mutex
	linked, absent map[holder]*account
	validators     map[string]bool
	strangers      debt
}

// SetValidators names the keys that owe nothing for what strangers do.
func (s *Accounts) SetValidators(addresses map[string]bool) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	s.validators = addresses
}

// Open returns the allowance of a new link, which must be closed.
func (s *Accounts) Open(peer link.Peer) *Allowance {
	who := holder{key: string(peer.Validator())}
	if who.key == "" {
		who.id = peer.ID()
	}
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if s.linked == nil {
		s.linked, s.absent = map[holder]*account{}, map[holder]*account{}
	}
	a := s.linked[who]
	if a == nil {
		a = s.absent[who]
		if a == nil {
			a = &account{holder: who}
		}
		delete(s.absent, who)
		s.linked[who] = a
		// Identities are free, so a stranger that arrives while strangers are overdrawn waits until they are not.
		if solvent := s.strangers.paidAt.Add(-wasteBurst); solvent.After(a.crowded.paidAt) {
			a.crowded.paidAt = solvent
		}
	}
	a.links++
	return &Allowance{accounts: s, account: a}
}

func (s *Accounts) close(a *account) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	a.links--
	if a.links > 0 {
		return
	}
	delete(s.linked, a.holder)
	if len(s.absent) >= maxAbsent+len(s.validators) {
		// What they owe stays in the strangers' debt.
		for who := range s.absent {
			if !s.validators[who.key] {
				delete(s.absent, who)
			}
		}
	}
	s.absent[a.holder] = a
}

func (s *Accounts) waste(a *account, bytes int, now time.Time) {
	cost := time.Duration(frameCost+bytes) * time.Second / wasteRate
	s.mutex.Lock()
	defer s.mutex.Unlock()
	a.own.add(cost, now)
	if s.validators[a.holder.key] {
		return
	}
	s.strangers.add(cost/strangerShares, now)
	if s.strangers.beyond(wasteBurst, now) > 0 {
		// Each gets so small a part of the rate that the debt shrinks even if all use theirs.
		a.crowded.add(cost*time.Duration(len(s.linked)+1)/strangerShares, now)
	}
}

func (s *Accounts) rest(a *account, now time.Time) time.Duration {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if s.validators[a.holder.key] {
		return a.own.beyond(wasteBurst, now)
	}
	return max(a.own.beyond(wasteBurst, now), a.crowded.beyond(crowdGrace, now))
}
