// Package catchup fetches committed blocks from peers, verifies them, and serves them. A request is
// never cancelled, so a slow link still works: time only widens the search.
package catchup

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/oortbft/oort/consensus/internal/limits"
	"github.com/oortbft/oort/internal/link"
	"github.com/oortbft/oort/internal/message"
)

const (
	// maxOpen is how many requests may be open and not yet overdue, to believed peers and again to others.
	maxOpen = 4
	// Blocks are fetched up to heightsAhead, until bytesAhead of them wait to be executed.
	heightsAhead = 512
	bytesAhead   = 16 << 20
	// minWait is the least time until a request is overdue and another peer is asked too.
	minWait = 500 * time.Millisecond
	maxRest = time.Minute
	// stallLimit is how long a peer may owe blocks that this node has since got elsewhere.
	stallLimit = 30 * time.Second
	// Lag is how far behind a node must be to say so.
	Lag = 8
)

// A Source is one peer's account.
type Source struct {
	Peer      link.Peer
	Allowance *limits.Allowance
	Validator bool
	// It says that it has the blocks from Base up to, and without, Height.
	Base, Height int64

	asked *request
	// believed says that it has delivered a true block, and has not failed since.
	believed bool
	// plenty says that its last answer was long enough to show that this node is well behind.
	plenty    bool
	failures  int
	restUntil time.Time
}

type request struct {
	message.WantBlocks
	askedAt time.Time
	overdue bool
}

// Has says whether the peer claims a block.
func (s *Source) Has(height int64) bool { return s.Base <= height && height < s.Height }

// Shows says whether the peer has both claimed and shown that a node at this height is well behind.
func (s *Source) Shows(height int64) bool {
	return s.believed && s.plenty && s.Has(height) && s.Has(height+Lag)
}

func (s *Source) fail(now time.Time) {
	s.believed, s.restUntil = false, now.Add(min(minWait<<min(s.failures, 8), maxRest))
	s.failures++
}

// A Fetcher holds blocks that peers have sent. Each is verified when its turn comes, since only then
// are its validators known.
type Fetcher struct {
	blocks map[int64]fetched
	bytes  int
	turn   int
	// large is a height whose commit shows that its block may need all the room that the chain allows.
	large int64
}

type fetched struct {
	message.Committed
	oversize bool
	from     *Source
}

func (f *Fetcher) forget(height int64) {
	f.bytes -= len(f.blocks[height].Block) + len(f.blocks[height].Commit)
	delete(f.blocks, height)
}

// Has says whether a peer has sent something for a height.
func (f *Fetcher) Has(height int64) bool {
	_, here := f.blocks[height]
	return here
}

// Pass notes that a height is committed.
func (f *Fetcher) Pass(height int64) {
	f.forget(height - 1)
	f.forget(height)
}

// A Goal is what a node lacks.
type Goal struct {
	// Height is the one in progress. LastCommit asks for the commit of the one before as well.
	Height     int64
	LastCommit bool
	// Frame is the height's limit, and Wait about how long an answer should take.
	Frame int
	Wait  time.Duration
}

func (g Goal) first() int64 {
	if g.LastCommit {
		return g.Height - 1
	}
	return g.Height
}

// Stalled says why a peer should be dropped, or else when to ask again.
func (s *Source) Stalled(goal Goal, now time.Time) (at time.Time, err error) {
	if r := s.asked; r != nil && r.From < goal.first() {
		at = r.askedAt.Add(stallLimit)
		if !now.Before(at) {
			s.asked = nil
			return time.Time{}, fmt.Errorf("it has not sent block %d, which it announced, in %v", r.From, stallLimit)
		}
	}
	return at, nil
}

// Ask sends what requests it can, and says when to call it again if nothing arrives.
func (f *Fetcher) Ask(goal Goal, sources []*Source, now time.Time) (again time.Time) {
	// Only a believed peer's request keeps others from being asked: a liar claims blocks that do not exist.
	var trusted []*request
	trials := 0
	for _, s := range sources {
		switch r := s.asked; {
		case r == nil || r.overdue:
		case now.Sub(r.askedAt) >= max(minWait, goal.Wait):
			r.overdue = true
			s.fail(now)
		case s.believed:
			trusted = append(trusted, r)
		default:
			trials++
		}
	}
	coming := func(height int64) bool {
		covers := func(r *request) bool { return r.From <= height && height < r.From+int64(r.Count) }
		return f.Has(height) || slices.ContainsFunc(trusted, covers)
	}
	for from := goal.first(); from < goal.Height+heightsAhead; from++ {
		if from > goal.Height && (len(trusted) >= maxOpen || f.bytes > bytesAhead) {
			break
		}
		if coming(from) {
			continue
		}
		s := f.source(from, sources, trials < maxOpen, now)
		if s == nil && from < goal.Height {
			continue
		} else if s == nil {
			break
		}
		r := &request{WantBlocks: message.WantBlocks{From: from, Count: 1, CommitsOnly: from < goal.Height}, askedAt: now}
		for !r.CommitsOnly && r.Count < message.MaxWantedBlocks && s.Has(from+1) && !coming(from+1) {
			r.Count, from = r.Count+1, from+1
		}
		if s.believed || r.CommitsOnly || r.From == f.large {
			s.Allowance.Raise(goal.Frame)
		}
		s.asked, r.Room = r, limits.Room(s.Allowance.Frame(link.Bulk))
		if s.believed {
			trusted = append(trusted, r)
		} else {
			trials++
		}
		limits.Send(s.Peer, message.Encode(r.WantBlocks))
	}
	if slices.ContainsFunc(sources, func(s *Source) bool { return s.Has(goal.first()) || s.Has(goal.Height) }) {
		again = now.Add(minWait)
	}
	return again
}

// source takes turns among the free peers that claim a block. Those who have delivered go first, then
// validators, since strangers can be many. One that has failed rests while another has the block.
func (f *Fetcher) source(height int64, sources []*Source, mayTry bool, now time.Time) *Source {
	const believed, validator, stranger, resting = 0, 1, 2, 3
	var ranks [resting + 1][]*Source
	othersHaveIt := false
	for _, s := range sources {
		rank := stranger
		switch {
		case !s.Has(height):
			continue
		case s.believed:
			rank = believed
		case now.Before(s.restUntil):
			rank = resting
		case s.Validator:
			rank = validator
		}
		othersHaveIt = othersHaveIt || (rank != resting && (s.asked == nil || !s.asked.overdue))
		if s.asked == nil && (mayTry || rank == believed) {
			ranks[rank] = append(ranks[rank], s)
		}
	}
	f.turn++
	for rank, free := range ranks {
		if len(free) > 0 && (rank != resting || !othersHaveIt) {
			return free[f.turn%len(free)]
		}
	}
	return nil
}

// Receive takes a peer's answer.
func (f *Fetcher) Receive(s *Source, answer message.Blocks, goal Goal, now time.Time) error {
	r := s.asked
	if r == nil || len(answer.Blocks) > r.Count {
		return errors.New("it sent blocks that nobody asked for")
	}
	s.asked = nil
	if !s.Validator {
		s.Allowance.Reset()
	}
	if len(answer.Blocks) == 0 && answer.Base <= r.From {
		return fmt.Errorf("it announced block %d and does not have it", r.From)
	}
	if answer.Oversize && r.From == goal.Height && r.Room >= limits.Room(goal.Frame) {
		return fmt.Errorf("it says that block %d is larger than the chain allows", r.From)
	}
	s.Base = max(s.Base, answer.Base)
	if len(answer.Blocks) == 0 {
		s.fail(now)
	}
	if f.blocks == nil {
		f.blocks = map[int64]fetched{}
	}
	size := 0
	for i, committed := range answer.Blocks {
		height := r.From + int64(i)
		size += len(committed.Block) + len(committed.Commit)
		known, here := f.blocks[height]
		if (here && !known.oversize) || height < goal.first() || (height > goal.Height && f.bytes > 2*bytesAhead) ||
			(r.CommitsOnly && height >= goal.Height) {
			continue
		}
		f.forget(height)
		copied := message.Committed{Block: slices.Clone(committed.Block), Commit: slices.Clone(committed.Commit)}
		f.blocks[height] = fetched{copied, answer.Oversize, s}
		f.bytes += len(committed.Block) + len(committed.Commit)
	}
	s.plenty = len(answer.Blocks) >= Lag || size >= limits.Answer/4
	return nil
}
