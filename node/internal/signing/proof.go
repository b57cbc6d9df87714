package signing

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cometbft/cometbft/crypto"

	"github.com/oortbft/oort/consensus"
	"github.com/oortbft/oort/internal/beat"
	"github.com/oortbft/oort/internal/textfile"
	"github.com/oortbft/oort/p2p"
)

const (
	// A rival is taken to have stopped once nobody has heard it for rivalBeats. That doubles each time
	// that this node takes the seat back, so two that cannot hear each other do not trade it at speed.
	rivalBeats    = 10
	maxRivalBeats = 64 * rivalBeats
	// After a refusal the signer is left alone for pauseBeats, which double within a height.
	pauseBeats    = 4
	maxPauseBeats = 64
	// stalledBeats is how long a height lasts before a record may go in the way of its votes.
	stalledBeats = 10

	// A node that joins another's Height does so below the term with which that one began.
	standbyTerm = 1
	firstTerm   = 2
)

// Network is what a Proof needs of p2p.Network.
type Network interface {
	ID() string
	Peers() []p2p.PeerInfo
	SetRecord(*p2p.Record) error
	RivalFor(crypto.PubKey) (record *p2p.Record, running bool)
}

// A Proof keeps the validator's key tied to this node's peer ID. Peers give the validator's seat to the node
// with the highest record; docs/network.md has the rules.
//
// A key at hand signs a higher record whenever one is needed. A signer elsewhere signs one only before it
// votes at a height. So its nodes each get a record of one Height while they can, and pass the seat between
// them by terms, which need no signer. Only the node that has the seat is let to vote.
type Proof struct {
	signer       *Signer
	network      Network
	path         string
	resignHeight int64
	// status is read without waiting for a signer.
	status atomic.Pointer[proofStatus]

	mu sync.Mutex
	// own is the record that peers are shown, or nil.
	own         *p2p.Record
	height      int64
	isValidator bool
	// These count beats.
	atHeight, pause, unheard, patience int
	// refusals and lateRound count the requests at this height.
	refusals  int
	lateRound int32
}

type proofStatus struct {
	// refusal is why a validator has no record.
	refusal error
	// ownHeight is that of the record shown.
	ownHeight int64
}

// NewProof keeps its record in the file at path. The resign height is that of node.WithResignHeight.
func NewProof(signer *Signer, network Network, path string, resignHeight int64) *Proof {
	p := &Proof{signer: signer, network: network, path: path, resignHeight: resignHeight, patience: rivalBeats}
	p.status.Store(&proofStatus{})
	if signer.file == nil {
		signer.permits = append(signer.permits, p.permit)
	}
	return p
}

// Enter is called as each height begins, before any vote at it.
func (p *Proof) Enter(height int64, isValidator bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if height == p.height {
		return
	}
	isFirst := p.height == 0
	p.height, p.isValidator = height, isValidator
	p.atHeight, p.refusals, p.lateRound, p.pause = 0, 0, 0, min(p.pause, pauseBeats)
	if isFirst {
		p.start()
	}
	if p.pause == 0 {
		p.renew()
	}
}

// start lets whoever runs a key at hand be the validator. Behind a signer elsewhere, a restart takes no
// seat from a node that runs.
func (p *Proof) start() {
	stored := p.load()
	if file := p.signer.file; file != nil {
		// The state file may have come from a host that was further on.
		rank := max(p.height, file.LastSignState.Height)
		if stored != nil {
			rank = max(rank, stored.Height+1)
		}
		p.note(p.sign(rank, 0, p.height-1, p.freeRound()))
	} else if stored != nil && stored.PeerID == p.network.ID() {
		p.note(p.show(*stored, cmp.Or(stored.Term, firstTerm)))
	}
}

// load returns nil for a record that is lost, damaged or of another key.
func (p *Proof) load() *p2p.Record {
	data, _ := os.ReadFile(p.path)
	record, err := p2p.UnmarshalRecord(data)
	if err != nil || record.Verify(p.signer.parts.ChainID) != nil || !record.PubKey.Equals(p.signer.key) {
		return nil
	}
	return record
}

// permit gives a record its last chance before the signer votes, and keeps a standby from using up the steps
// that the node with the seat needs.
func (p *Proof) permit(int64) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.refusals == 0 {
		p.renew()
	}
	if rival, _ := p.network.RivalFor(p.signer.key); rival != nil {
		return fmt.Errorf("%w while %s signs for the validator", consensus.ErrStandingBy, rival.PeerID)
	}
	return nil
}

// Watch runs until the context ends. It waits for no height, since the chain may have stopped for want of
// this validator.
func (p *Proof) Watch(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(beat.Until(1)):
			p.beat()
		}
	}
}

func (p *Proof) beat() {
	p.mu.Lock()
	defer p.mu.Unlock()
	rival, running := p.network.RivalFor(p.signer.key)
	isLinked := len(p.network.Peers()) > 0
	p.atHeight, p.unheard, p.pause = p.atHeight+1, p.unheard+1, max(p.pause-1, 0)
	if !isLinked {
		p.atHeight = 0
	}
	if rival == nil || running || !isLinked {
		p.unheard = 0
	}
	switch {
	case p.isAbandoned() && p.canSucceed(rival):
		p.tookSeat(rival, p.show(*p.own, rival.Term+1))
	case p.mustSignLate(rival):
		p.signLate()
	case p.pause == 0:
		p.renew()
	}
}

func (p *Proof) isAbandoned() bool { return p.unheard >= p.patience }

// canSucceed says whether a term is enough to take the seat.
func (p *Proof) canSucceed(rival *p2p.Record) bool {
	return p.signer.file == nil && p.own != nil && p.own.Height == rival.Height && rival.Term < math.MaxInt64
}

// wanted returns the record that this node needs of its signer now, if any.
func (p *Proof) wanted() (rank, term int64, isWanted bool) {
	if p.signer.file == nil {
		term = firstTerm
	}
	rival, running := p.network.RivalFor(p.signer.key)
	switch {
	case rival == nil:
		return p.height, term, p.own == nil
	case p.own == nil, p.isAbandoned() && !p.canSucceed(rival):
		return max(p.height, rival.Height+1), term, true
	}
	sharesSigner := p.signer.file == nil && rival.Term > 0
	return rival.Height, standbyTerm, running && sharesSigner && p.own.Height < rival.Height
}

// freeRound is another after each refusal: the validator's other nodes may have used the first few.
func (p *Proof) freeRound() int32 { return p2p.FirstFreeRound + int32(p.refusals) }

// renew signs in the height before this one, which is committed.
func (p *Proof) renew() {
	if rank, term, isWanted := p.wanted(); isWanted {
		rival, _ := p.network.RivalFor(p.signer.key)
		p.tookSeat(rival, p.sign(rank, term, p.height-1, p.freeRound()))
	}
}

// mustSignLate says whether to give up the rounds that the signer has voted in, for a record within the
// height. A node that had the seat might still use those rounds, so there must be none, as after a move from
// CometBFT, or the operator must have given them up.
func (p *Proof) mustSignLate(rival *p2p.Record) bool {
	_, term, isWanted := p.wanted()
	isStalled := p.isValidator && p.refusals > 0 && p.atHeight >= stalledBeats
	return isWanted && term == firstTerm && isStalled && (rival == nil || p.resignHeight == p.height)
}

// signLate tries one round after another, since a signer does not tell where it is.
func (p *Proof) signLate() {
	if !p.signer.isReachable() {
		return
	}
	rank, term, _ := p.wanted()
	height, round := p.height, p.lateRound
	if round == 0 { // the earlier failures may have been the connection's
		height, round = p.height-1, p.freeRound()
	}
	p.lateRound++
	p.note(p.sign(rank, term, height, round))
}

func (p *Proof) sign(rank, term, height int64, round int32) error {
	record := p2p.Record{PeerID: p.network.ID(), Height: rank, SignedHeight: height, SignedRound: round}
	if err := record.Sign(recordSigner{p.signer}, p.signer.parts.ChainID); err != nil {
		return err
	}
	return p.show(record, term)
}

func (p *Proof) show(record p2p.Record, term int64) error {
	if err := record.SetTerm(p.signer.parts.NodeKey, term); err != nil {
		return err
	}
	if err := textfile.Write(p.path, record.Marshal()); err != nil {
		return err
	}
	if err := p.network.SetRecord(&record); err != nil {
		return err
	}
	p.own = &record
	return nil
}

// tookSeat notes the result of an attempt, which may have been against a rival that has stopped.
func (p *Proof) tookSeat(rival *p2p.Record, err error) {
	p.note(err)
	if err == nil && rival != nil && p.isAbandoned() {
		p.unheard, p.patience = 0, min(2*p.patience, maxRivalBeats)
		p.signer.parts.Logger.Info("took the validator's place back from a node that has stopped", "peer", rival.PeerID)
	}
}

func (p *Proof) note(err error) {
	if err != nil {
		p.pause = min(pauseBeats<<min(p.refusals, 8), maxPauseBeats)
		p.refusals++
	}
	var status proofStatus
	if p.own != nil {
		status.ownHeight = p.own.Height
	} else if p.isValidator {
		status.refusal = err
	}
	if p.status.Swap(&status).refusal == nil && status.refusal != nil {
		p.signer.parts.Logger.Warn("peers will not take this node for a validator until its signer signs its peer ID; "+
			"it will be asked again", "err", err)
	}
}

// Trouble says why peers do not count this node as the validator that it is, or nothing. A node that stands
// by for another has none.
func (p *Proof) Trouble() string {
	rival, running := p.network.RivalFor(p.signer.key)
	status, isRemote := p.status.Load(), p.signer.file == nil
	switch {
	case rival == nil && status.refusal != nil:
		return fmt.Sprintf("peers do not take this node for a validator, as it has no signed record of its peer ID "+
			"(%v). It keeps asking its signer", status.refusal)
	case rival == nil:
		return ""
	case isRemote && rival.Term > 0 && (running || status.ownHeight == rival.Height):
		return ""
	case running:
		return fmt.Sprintf("the validator key is in use twice, and peers take the node %s for the validator: "+
			"stop one of the two before they sign twice", rival.PeerID)
	}
	stopped := fmt.Sprintf("peers take the node %s for this validator, and it seems to have stopped", rival.PeerID)
	if !isRemote {
		return stopped + ": this node is about to take its place"
	}
	return stopped + ". This node takes its place at a height where the signer has not voted. If the chain has " +
		"stopped, bring that node back; or check that no node has a commit for the height, and use --resign-height"
}
