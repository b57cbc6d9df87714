package peers

import (
	"sync"

	"github.com/oortbft/oort/consensus/internal/bodies"
	"github.com/oortbft/oort/consensus/internal/catchup"
	"github.com/oortbft/oort/consensus/internal/limits"
	"github.com/oortbft/oort/internal/link"
)

// An Account is what a peer has cost this node. Any goroutine may use it.
type Account struct {
	Allowance *limits.Allowance
	Blocks    catchup.Client
	Bodies    bodies.Client
}

// Accounts has one for each link. Any goroutine may use it.
type Accounts struct {
	mutex  sync.Mutex
	byPeer map[link.Peer]*Account
	waste  limits.Accounts
}

// Of opens a link's account if need be.
func (s *Accounts) Of(peer link.Peer) *Account {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if s.byPeer == nil {
		s.byPeer = map[link.Peer]*Account{}
	}
	if s.byPeer[peer] == nil {
		allowance := s.waste.Open(peer)
		s.byPeer[peer] = &Account{
			Allowance: allowance,
			Blocks:    catchup.Client{Peer: peer, Allowance: allowance},
			Bodies:    bodies.Client{Peer: peer, Allowance: allowance},
		}
	}
	return s.byPeer[peer]
}

func (s *Accounts) close(peer link.Peer) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if account := s.byPeer[peer]; account != nil {
		account.Allowance.Close()
		delete(s.byPeer, peer)
	}
}
