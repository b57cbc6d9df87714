package consensus

import (
	"slices"
	"sync"
	"time"

	"github.com/oortbft/oort/consensus/internal/bodies"
	"github.com/oortbft/oort/consensus/internal/catchup"
	"github.com/oortbft/oort/consensus/internal/limits"
	"github.com/oortbft/oort/internal/link"
	"github.com/oortbft/oort/internal/message"
	"github.com/oortbft/oort/protocol/quorum"
)

// A peer is what the core knows of one link.
type peer struct {
	link.Peer
	index     int  // in the current validator set
	joinsNext bool // whether it is in the next height's set
	status    message.Status
	heardAt   time.Time
	lag       time.Duration // of its last new height, behind this node's
	dropped   bool
	// What has been logged about it.
	warned, throttled bool

	client *catchup.Client
	source catchup.Source
	bodies bodies.Link
	told   told

	// What it sent for the next height.
	earlyFrames    [][]byte
	earlyBytes     int
	earlyPrecommit *message.Precommit
}

func (p *peer) drop(reason error) {
	if !p.dropped {
		p.dropped, p.status, p.source.Height = true, message.Status{}, 0
		p.Drop(reason)
	}
}

// isLevel says whether the peer is deciding a height, and on the same state.
func (p *peer) isLevel(h *height) bool {
	return p.status.Height == h.number && p.status.Session == h.session()
}

type peers struct {
	all []*peer // in order of arrival, so that runs repeat
}

func (s *peers) find(wanted link.Peer) *peer {
	if at := slices.IndexFunc(s.all, func(p *peer) bool { return p.Peer == wanted }); at >= 0 {
		return s.all[at]
	}
	return nil
}

// where is the set of validators whose links meet a condition.
func (s *peers) where(condition func(*peer) bool) (set quorum.Set) {
	for _, p := range s.all {
		if p.index != notValidator && !p.dropped && condition(p) {
			set = set.With(p.index)
		}
	}
	return set
}

// linked are the validators from whom a proposal could come.
func (s *peers) linked(h *height) quorum.Set {
	return s.where(func(p *peer) bool { return p.status.Height != h.number || p.isLevel(h) })
}

// honestOneIsBeyond says whether an honest validator is surely past a height.
func (s *peers) honestOneIsBeyond(h *height, number int64) bool {
	return h.validators.IsWitness(s.where(func(p *peer) bool { return p.status.Height > number }))
}

func (s *peers) bodyLinks(h *height) (links []*bodies.Link) {
	for _, p := range s.all {
		if p.index != notValidator && p.status.Height == h.number {
			links = append(links, &p.bodies)
		}
	}
	return links
}

// clients holds the part of each peer's account that other goroutines use.
type clients struct {
	mutex  sync.Mutex
	byPeer map[link.Peer]*catchup.Client

	accounts limits.Accounts
}

func (s *clients) of(peer link.Peer) *catchup.Client {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if s.byPeer == nil {
		s.byPeer = map[link.Peer]*catchup.Client{}
	}
	if s.byPeer[peer] == nil {
		s.byPeer[peer] = &catchup.Client{Peer: peer, Allowance: s.accounts.Open(peer)}
	}
	return s.byPeer[peer]
}

func (s *clients) forget(peer link.Peer) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if client := s.byPeer[peer]; client != nil {
		client.Allowance.Close()
		delete(s.byPeer, peer)
	}
}

// FrameLimit is the longest frame that a peer may send on a lane.
func (c *Core) FrameLimit(peer link.Peer, lane link.Lane) int {
	return c.clients.of(peer).Allowance.Frame(lane)
}

// PeerUp starts a link afresh: all that this node has said in its round is said again.
func (c *Core) PeerUp(newLink link.Peer) {
	client := c.clients.of(newLink)
	p := &peer{
		Peer: newLink, heardAt: c.now(), client: client,
		source: catchup.Source{Peer: newLink, Allowance: client.Allowance}, bodies: bodies.Link{Peer: newLink, Allowance: client.Allowance},
	}
	c.peers.all = append(c.peers.all, p)
	c.place(p)
}

// PeerDown forgets a link.
func (c *Core) PeerDown(oldLink link.Peer) {
	c.takeArrivals()
	c.peers.all = slices.DeleteFunc(c.peers.all, func(p *peer) bool { return p.Peer == oldLink })
	c.clients.forget(oldLink)
}

// place fits a peer to the current height.
func (c *Core) place(p *peer) {
	h := c.height
	p.index = indexOf(h.state.Validators, p.Validator())
	p.joinsNext = indexOf(h.state.NextValidators, p.Validator()) != notValidator
	p.bodies.Validator, p.source.Validator = p.index, p.index != notValidator
	if p.index != notValidator {
		p.client.Allowance.Raise(h.limits.Frame)
		if c.voter != nil {
			p.client.Allowance.Raise(c.voter.frameBytes)
		}
	}
}
