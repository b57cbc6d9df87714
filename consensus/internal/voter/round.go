package voter

import (
	"slices"
	"time"

	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/consensus/internal/assembly"
	"github.com/oortbft/oort/consensus/internal/bodies"
	"github.com/oortbft/oort/consensus/internal/journal"
	"github.com/oortbft/oort/consensus/internal/outbound"
	"github.com/oortbft/oort/consensus/internal/sketch"
	"github.com/oortbft/oort/internal/message"
	"github.com/oortbft/oort/protocol/quorum"
	"github.com/oortbft/oort/protocol/rounds"
)

// A round is all that a voter holds, and drops on entering the next.
type round struct {
	number  int
	entered time.Time
	// askedLeadAt is when this validator first found that it lacks some of the lead's proposal.
	askedLeadAt time.Time
	store       *bodies.Store
	outbox      *outbound.Outbox
	// greeted are those whose prevotes the outbox returns to them.
	greeted quorum.Set

	// By proposer: what it sent here, until that is read, and what it turned out to be.
	unread    []message.Item
	proposals []*bodies.Proposal
	proposers quorum.Set

	blocks map[rounds.Name]*assembly.Block
	// accepted are the blocks that this validator's application has.
	accepted map[rounds.Name]bool

	// What the machine wants, and has not been told that it holds.
	wantedProposals []*bodies.Proposal
	wantedBlocks    []rounds.Name

	logged map[message.Hash]bool
	kept   map[rounds.Item]bool
}

func newRound(s *state, number int, before *bodies.Store) *round {
	h := s.height
	var lastCommit []types.ExtendedCommitSig
	if h.Last != nil {
		lastCommit = h.Last.Extended.ExtendedSignatures
	}
	pool, _ := s.Pool.(sketch.Lister)
	return &round{
		number:    number,
		entered:   s.Clock.Now(),
		store:     bodies.NewStore(h.Number, s.Pool, sketch.NewCandidates(pool, lastCommit), before),
		outbox:    outbound.NewOutbox(h.Number, h.Session(), number),
		unread:    make([]message.Item, h.Validators.Len()),
		proposals: make([]*bodies.Proposal, h.Validators.Len()),
		blocks:    map[rounds.Name]*assembly.Block{},
		accepted:  map[rounds.Name]bool{},
		logged:    map[message.Hash]bool{},
		kept:      map[rounds.Item]bool{},
	}
}

func nameOf(id types.BlockID) rounds.Name { return rounds.Name(message.EncodeBlockID(id)) }

func blockItem(block *assembly.Block) rounds.Item {
	return rounds.Item{Name: nameOf(block.ID), IsBlock: true}
}

// hashOf fails for a name that only a faulty validator would give a proposal.
func hashOf(proposal rounds.Name) (hash message.Hash, ok bool) {
	copy(hash[:], proposal)
	return hash, len(proposal) == len(hash)
}

func (r *round) pin(block *assembly.Block) {
	r.blocks[nameOf(block.ID)] = block
	r.store.PinBlock(block.ID, block.Encoded)
}

// gather tells the machine of what it wants and has become whole, and says whether there was any.
func (r *round) gather(machine *rounds.Machine) bool {
	r.store.Fill()
	var items []rounds.Item
	r.wantedProposals = slices.DeleteFunc(r.wantedProposals, func(proposal *bodies.Proposal) bool {
		if proposal.Whole() {
			items = append(items, rounds.Item{Name: rounds.Name(proposal.Hash[:])})
		}
		return proposal.Whole()
	})
	r.wantedBlocks = slices.DeleteFunc(r.wantedBlocks, func(name rounds.Name) bool {
		if r.blocks[name] != nil {
			items = append(items, rounds.Item{Name: name, IsBlock: true})
		}
		return r.blocks[name] != nil
	})
	for _, item := range items {
		if machine.Round() == r.number { // an earlier one may have ended the round
			machine.Hold(item)
		}
	}
	return len(items) > 0
}

// keep logs an item, so that this validator can serve it after a crash.
func (r *round) keep(item rounds.Item, log *journal.Journal) {
	if r.kept[item] {
		return
	}
	r.kept[item] = true
	if item.IsBlock {
		if block := r.blocks[item.Name]; block != nil {
			log.Append(journal.Block, block.Encoded)
		}
		return
	}
	manifest, _ := hashOf(item.Name)
	for hash, data := range r.store.Parts(manifest) {
		if !r.logged[hash] {
			r.logged[hash] = true
			log.Append(journal.Body, data)
		}
	}
}

// hasAwaitedTxs says whether a whole proposal has a transaction from its proposer's mempool. To start before its
// bodies are here would let empty proposals overtake it, again and again.
func (r *round) hasAwaitedTxs() bool {
	return slices.ContainsFunc(r.proposals, func(proposal *bodies.Proposal) bool {
		return proposal != nil && proposal.Whole() && proposal.Manifest.Awaited > 0
	})
}

// awaitedTxs are the transactions that the proposals were made for.
func (r *round) awaitedTxs() (txs [][]byte) {
	for _, proposal := range r.proposals {
		if proposal != nil && proposal.Manifest != nil && proposal.Manifest.Awaited > 0 {
			txs = append(txs, r.store.Body(proposal.Manifest.Txs[proposal.Manifest.Awaited-1].Hash))
		}
	}
	return txs
}
