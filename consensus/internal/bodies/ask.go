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
)

// A need is a proposal to ask for, or else one thing with a hash: a block, or a vector's list.
type need struct {
	store    *Store
	proposal *Proposal
	hash     message.Hash
	isBlock  bool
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
	// Lacks says whose signatures it has had to ask for, and whose transactions.
	Lacks struct{ Signatures, Txs Lacks }

	asked *request
	queue []*need
	// unhelpful says that its last answer brought nothing. Others are asked first.
	unhelpful bool

	wants      message.Message // its request, until Serve answers
	servedFrom *Store
	served     int
}

type request struct {
	need *need
	refs map[message.Hash]message.TxRef
	// puzzle is set if the request is for a patch.
	puzzle *puzzle
}

// Want has a proposal's missing parts asked for, from a time on.
func (s *Store) Want(p *Proposal, holders quorum.Set, from time.Time) {
	if p.settled() {
		return
	}
	if p.need == nil {
		p.need = &need{store: s, proposal: p, nextAsk: from}
		s.needs = append(s.needs, p.need)
	}
	if p.need.holders = p.need.holders.Union(holders); p.need.asks == 0 && from.Before(p.need.nextAsk) {
		p.need.nextAsk = from
	}
}

// WantBlock has a block asked for, from a time on, until take accepts an answer or the block is pinned.
func (s *Store) WantBlock(id types.BlockID, holders quorum.Set, from time.Time, take func(encoded []byte) bool) {
	s.needs = append(s.needs, &need{store: s, hash: message.Hash(id.PartSetHeader.Hash), isBlock: true, take: take, holders: holders, nextAsk: from})
}

// WantList has a vector's list asked for, from a time on, until it is pinned.
func (s *Store) WantList(digest message.Hash, holders quorum.Set, from time.Time) {
	if _, here := s.pinned[digest]; here || slices.ContainsFunc(s.needs, func(n *need) bool { return n.hash == digest && !n.isBlock }) {
		return
	}
	s.needs = append(s.needs, &need{store: s, hash: digest, holders: holders, nextAsk: from, take: func(list []byte) bool {
		isIt := sha256.Sum256(list) == digest
		if isIt {
			s.Pin(digest, slices.Clone(list))
		}
		return isIt
	}})
}

// Wanting says whether there is anything to ask for.
func (s *Store) Wanting() bool {
	s.needs = slices.DeleteFunc(s.needs, func(n *need) bool {
		if n.proposal == nil && !n.met {
			_, n.met = s.held(n.hash, n.isBlock)
		}
		return n.over()
	})
	return len(s.needs) > 0
}

// Ask sends the requests that are due to the validators that are deciding the same height, and returns
// when more will be. A round trip is about how long an answer should take.
func (s *Store) Ask(links []*Link, now time.Time, roundTrip time.Duration) (next time.Time) {
	for _, n := range s.needs {
		if !now.Before(n.nextAsk) {
			n.nextAsk = now.Add(min(max(minAskInterval, 2*roundTrip)<<min(n.asks/2, 4), maxAskInterval))
			if source := n.source(links); source != nil {
				source.ask(n, links)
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
	if holders = append(holders, doubtful...); len(holders) == 0 || n.asks > len(holders) {
		holders = append(holders, others...)
	}
	if len(holders) == 0 {
		return nil
	}
	return holders[n.asks%len(holders)]
}

func (l *Link) ask(n *need, all []*Link) {
	if l.asked != nil {
		l.queue = slices.DeleteFunc(l.queue, func(queued *need) bool { return queued.store != n.store })
		if !slices.Contains(l.queue, n) {
			l.queue = append(l.queue, n)
		}
		return
	}
	want := message.WantBodies{Room: limits.Room(l.Allowance.Frame(link.Bulk)), Block: n.isBlock}
	r := &request{need: n, refs: map[message.Hash]message.TxRef{}}
	switch p := n.proposal; {
	case p == nil:
		want.Hashes = []message.Hash{n.hash}
	case p.Manifest == nil:
		var gaps message.WantPatch
		if r.puzzle, gaps = p.gaps(l.Validator); r.puzzle != nil {
			l.asked = r
			limits.Send(l.Peer, message.Encode(gaps))
			return
		}
		want.Hashes = []message.Hash{p.Hash}
	default:
		for _, ref := range p.Manifest.Txs[p.pinned:] {
			_, listed := r.refs[ref.Hash]
			// Proposals overlap, so a first request leaves out what others are already bringing.
			if listed || n.store.has(p, ref) || (n.asks == 0 && isComing(ref.Hash, all)) {
				continue
			}
			if r.refs[ref.Hash], want.Hashes = ref, append(want.Hashes, ref.Hash); len(want.Hashes) == message.MaxWantedBodies {
				break
			}
		}
	}
	if len(want.Hashes) > 0 && !n.over() {
		l.asked = r
		limits.Send(l.Peer, message.Encode(want))
	}
}

func isComing(hash message.Hash, links []*Link) bool {
	return slices.ContainsFunc(links, func(l *Link) bool { return l.asked != nil && l.asked.refs[hash].Hash == hash })
}

// Answered takes a peer's answer for the current store, which may be nil, and returns how many of its
// bytes were not asked for.
func (l *Link) Answered(answer message.Bodies, current *Store) (wasted int, err error) {
	r := l.asked
	if r == nil {
		return 0, errors.New("it sent bodies that nobody asked for")
	}
	if l.asked = nil; r.need.store == current && !r.need.over() {
		var useful bool
		useful, wasted = r.takeAll(answer.Bodies)
		if l.unhelpful = !useful; useful {
			// Ask it for the rest. The timer runs on, in case it only drips.
			l.queue = append(l.queue, r.need)
		}
	}
	for l.asked == nil && len(l.queue) > 0 {
		next := l.queue[0]
		if l.queue = l.queue[1:]; next.store != current {
			continue
		}
		if next.proposal != nil {
			current.fill(next.proposal)
		}
		if !next.over() {
			l.ask(next, nil)
		}
	}
	return wasted, nil
}

func (r *request) takeAll(answer [][]byte) (useful bool, wasted int) {
	if r.puzzle != nil && len(answer) > 0 {
		wasted, err := r.need.store.patch(r.puzzle.Puzzle, answer[0], answer[1:], patchBodyBytes)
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
	if hash != n.proposal.Hash || n.store.pinned[hash] != nil {
		return false
	}
	n.store.Pin(hash, slices.Clone(data))
	return true
}
