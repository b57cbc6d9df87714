package bodies

import (
	"crypto/sha256"
	"errors"
	"slices"
	"time"

	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/consensus/internal/limits"
	"github.com/oortbft/oort/internal/link"
	"github.com/oortbft/oort/internal/message"
	"github.com/oortbft/oort/protocol/quorum"
)

// A request is never cancelled, so a slow peer's answer still counts. Time only widens the search to
// more peers. Each link has one request open at most, and needs queue for it, so that one which nobody
// can meet cannot keep the others from asking.

const (
	minAskInterval = 100 * time.Millisecond
	maxAskInterval = time.Second
	// minTimedBytes is the least answer whose time says more of the link's speed than of its length.
	minTimedBytes = 256 << 10
)

// A need is a proposal to ask for, or else a block.
type need struct {
	store    *Store
	proposal *Proposal
	block    types.BlockID
	hash     message.Hash // of the block's parts
	take     func(data []byte) bool
	met      bool

	holders quorum.Set
	nextAsk time.Time
	asks    int
}

func (n *need) over() bool { return n.met || (n.proposal != nil && n.proposal.settled()) }

// A Link is one peer's account. It outlasts stores, as its open request does.
type Link struct {
	Peer      link.Peer
	Allowance *limits.Allowance
	// Validator is the peer's index, or negative.
	Validator int

	asked *request
	queue []*need
	// unhelpful says that its last answer brought nothing. Others are asked first.
	unhelpful bool
	speed     float64
}

type request struct {
	need *need
	at   time.Time
	refs map[message.Hash]message.TxRef
	// decoder is set if the request is for a patch.
	decoder *decoder
}

// Want has a proposal's missing parts asked for, from a time on.
func (s *Store) Want(p *Proposal, holders quorum.Set, from time.Time) {
	if p.settled() {
		return
	}
	if p.need == nil || !slices.Contains(s.needs, p.need) {
		p.need = &need{store: s, proposal: p, nextAsk: from}
		s.needs = append(s.needs, p.need)
	}
	p.need.holders = p.need.holders.Union(holders)
	if p.need.asks == 0 && from.Before(p.need.nextAsk) {
		p.need.nextAsk = from
	}
}

// WantBlock has a block asked for, from a time on, until take accepts an answer or the block is pinned.
func (s *Store) WantBlock(id types.BlockID, holders quorum.Set, from time.Time, take func(encoded []byte) bool) {
	hash := message.Hash(id.PartSetHeader.Hash)
	for _, n := range s.needs {
		if n.proposal == nil && n.block.Equals(id) {
			n.holders = n.holders.Union(holders)
			return
		}
	}
	s.needs = append(s.needs, &need{store: s, block: id, hash: hash, take: take, holders: holders, nextAsk: from})
}

// Wanting says whether there is anything to ask for.
func (s *Store) Wanting() bool {
	s.needs = slices.DeleteFunc(s.needs, func(n *need) bool {
		if n.proposal == nil && !n.met {
			_, n.met = s.blocks[n.hash]
		}
		return n.over()
	})
	return len(s.needs) > 0
}

// Ask sends the requests that are due to the validators that serve the store's height, and returns when more will
// be. A round trip is about how long an answer should take.
func (s *Store) Ask(links []*Link, now time.Time, roundTrip time.Duration) (next time.Time) {
	for _, n := range s.needs {
		if !now.Before(n.nextAsk) {
			n.nextAsk = now.Add(min(max(minAskInterval, 2*roundTrip)<<min(n.asks/2, 4), maxAskInterval))
			if source := n.source(links); source != nil {
				source.ask(n, links, now)
			}
			n.asks++
		}
		if next.IsZero() || n.nextAsk.Before(next) {
			next = n.nextAsk
		}
	}
	return next
}

// source takes turns among those who should hold it. After them, any validator may help.
func (n *need) source(links []*Link) *Link {
	var holders, doubtful, others []*Link
	for _, l := range links {
		switch {
		case !n.holders.Has(l.Validator):
			others = append(others, l)
		case l.unhelpful || (l.asked != nil && l.asked.need.store != n.store):
			doubtful = append(doubtful, l)
		default:
			holders = append(holders, l)
		}
	}
	holders = append(holders, doubtful...)
	if len(holders) == 0 || n.asks > len(holders) {
		holders = append(holders, others...)
	}
	if len(holders) == 0 {
		return nil
	}
	return holders[n.asks%len(holders)]
}

func (l *Link) ask(n *need, all []*Link, now time.Time) {
	if l.asked != nil {
		if !slices.Contains(l.queue, n) {
			l.queue = append(l.queue, n)
		}
		return
	}
	want := message.WantBodies{Height: n.store.height, Room: limits.Room(l.Allowance.Frame(link.Bulk))}
	r := &request{need: n, at: now}
	switch p := n.proposal; {
	case p == nil:
		want.Block, want.Hashes = true, []message.Hash{n.hash}
	case p.Manifest == nil:
		var gaps message.WantPatch
		r.decoder, gaps = p.gaps(l.Validator)
		if r.decoder != nil {
			l.asked, gaps.Height = r, want.Height
			limits.Send(l.Peer, message.Encode(gaps))
			return
		}
		want.Room, want.Hashes = min(want.Room, p.limits.MaxBytes()), []message.Hash{p.Hash}
	default:
		want.Hashes, r.refs = n.missingTxs(all)
	}
	if len(want.Hashes) > 0 && !n.over() {
		l.asked = r
		limits.Send(l.Peer, message.Encode(want))
	}
}

func (n *need) missingTxs(links []*Link) (hashes []message.Hash, refs map[message.Hash]message.TxRef) {
	p := n.proposal
	refs = map[message.Hash]message.TxRef{}
	for _, ref := range p.Manifest.Txs[p.pinned:] {
		_, listed := refs[ref.Hash]
		// Proposals overlap, so a first request leaves out what others are already bringing.
		if listed || n.store.has(p, ref) || (n.asks == 0 && isComing(ref.Hash, links)) {
			continue
		}
		refs[ref.Hash] = ref
		hashes = append(hashes, ref.Hash)
		if len(hashes) == message.MaxWantedBodies {
			break
		}
	}
	return hashes, refs
}

func isComing(hash message.Hash, links []*Link) bool {
	return slices.ContainsFunc(links, func(l *Link) bool { return l.asked != nil && l.asked.refs[hash].Hash == hash })
}

// TurnTo lets go of all stores but the current one, which may be nil. Each link could otherwise keep another's
// blocks in memory.
func (l *Link) TurnTo(current *Store) {
	l.queue = slices.DeleteFunc(l.queue, func(n *need) bool { return n.store != current })
	if r := l.asked; r != nil && r.need.store != current && r.need.store != nil {
		l.asked = &request{need: &need{met: true}, refs: r.refs, at: r.at} // its answer is still due
	}
}

// Answered takes a peer's answer for the current store, which may be nil, and returns how many of its
// bytes were not asked for.
func (l *Link) Answered(answer message.Bodies, current *Store, now time.Time) (wasted int, err error) {
	l.TurnTo(current)
	r := l.asked
	if r == nil {
		return 0, errors.New("it sent bodies that nobody asked for")
	}
	l.asked = nil
	l.noteSpeed(answer, now.Sub(r.at))
	switch {
	case current == nil:
	case r.need.store != current:
		r.takeLate(answer.Bodies, current)
	case !r.need.over():
		var useful bool
		useful, wasted = r.takeAll(answer.Bodies)
		l.unhelpful = !useful
		if useful {
			// Ask it for the rest. The timer runs on, in case it only drips.
			l.queue = append(l.queue, r.need)
		}
	}
	for l.asked == nil && len(l.queue) > 0 {
		next := l.queue[0]
		l.queue = l.queue[1:]
		if next.proposal != nil {
			current.fill(next.proposal)
		}
		if !next.over() {
			l.ask(next, nil, now)
		}
	}
	return wasted, nil
}

func (l *Link) noteSpeed(answer message.Bodies, took time.Duration) {
	if size := sizeOf(answer.Bodies); size >= minTimedBytes && took > 0 {
		l.speed = float64(size) / took.Seconds()
	}
}

// Speed is that of the peer's last large answer, in bytes a second, or 0.
func (l *Link) Speed() float64 { return l.speed }

// takeLate keeps transactions that have outlasted the round which asked for them: they will be proposed again.
func (r *request) takeLate(answer [][]byte, current *Store) {
	for _, data := range answer[:min(len(answer), len(r.refs))] {
		hash := sha256.Sum256(data)
		if ref, asked := r.refs[hash]; asked && ref.Size == len(data) {
			current.pinCopy(hash, data)
		}
	}
}

func (r *request) takeAll(answer [][]byte) (useful bool, wasted int) {
	if r.decoder != nil && len(answer) > 0 {
		wasted, err := r.need.store.patch(r.decoder.Decoder, answer[0], answer[1:], patchBodyBytes)
		return err == nil, wasted
	}
	for i, data := range answer {
		if (i == 0 || r.need.proposal != nil) && r.take(data) {
			useful = true
		} else {
			wasted += len(data)
		}
	}
	return useful, wasted
}

func (r *request) take(data []byte) bool {
	n := r.need
	if n.proposal == nil {
		n.met = n.take(data)
		return n.met
	}
	hash := sha256.Sum256(data)
	if ref, asked := r.refs[hash]; asked {
		delete(r.refs, hash)
		n.store.take(n.proposal, ref, data)
		return true
	}
	if hash != n.proposal.Hash || n.store.pinned[hash] != nil || len(data) > n.proposal.limits.MaxBytes() {
		return false
	}
	n.store.Pin(hash, slices.Clone(data))
	return true
}
