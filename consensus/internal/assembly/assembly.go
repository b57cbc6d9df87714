// Package assembly makes a block of chosen proposals. The block is a function of those, the chain and
// the application's answers: nothing here may read a clock, a peer or a local setting.
package assembly

import (
	"errors"
	"fmt"
	"slices"

	sm "github.com/cometbft/cometbft/state"
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/consensus/internal/limits"
	"github.com/oortbft/oort/internal/message"
	"github.com/oortbft/oort/protocol/quorum"
)

// A Rule says when a block merges several proposals. It is the same for the whole chain.
type Rule string

// The rules.
const (
	// Checked merges what a witness lists, if the application hands that back unchanged from PrepareProposal.
	Checked Rule = "checked"
	Never   Rule = "never"
	// Always merges whatever ProcessProposal accepts.
	Always Rule = "always"
)

// lastHopefulRound is the last that tries what honest validators may judge differently: a checked
// merge, and evidence.
const lastHopefulRound = 1

var (
	// ErrRejected says that the application accepts no block of these proposals.
	ErrRejected = errors.New("the application rejected every proposal")
	// ErrNoHistory says that this node cannot judge the lead's evidence, which others can.
	ErrNoHistory = errors.New("the evidence is older than this node's history")
	// ErrNoLead says that none of these proposals can lead a block.
	ErrNoLead = errors.New("no proposal can lead")
)

// A Proposal is one that was chosen.
type Proposal struct {
	Proposer int
	*message.Manifest
}

// Input is all that a block follows from.
type Input struct {
	State      sm.State
	Height     int64
	Round      int
	Validators *quorum.Validators
	Limits     limits.Height
	Rule       Rule
	Chosen     []Proposal
	Body       func(message.Hash) []byte
}

// A Judge answers for the chain and the application.
type Judge interface {
	// LastCommit decodes and verifies a manifest's.
	LastCommit(encoded []byte) (*types.Commit, error)
	// Evidence checks a list. It may return ErrNoHistory.
	Evidence(list types.EvidenceList) error
	// CannotLead is told why a proposal makes no valid block.
	CannotLead(proposer int, reason error)
	// Returns says whether PrepareProposal gives a block's transactions back as they are.
	Returns(block *types.Block, hashes []message.Hash) (bool, error)
	// Accepts is ProcessProposal.
	Accepts(block *types.Block) (bool, error)
}

type assembler struct {
	Input
	Judge
}

// A lead is a chosen proposal that makes a valid block, and what it gives that block.
type lead struct {
	Proposal
	lastCommit *types.Commit
	evidence   types.EvidenceData
}

// Assemble returns the first block that the rule and the application allow: the merge under the first proposal
// that can lead, or else the first proposal that the application accepts alone. So a rejected proposal costs the
// merge's calls, and one more if it comes before every accepted one.
func Assemble(input Input, judge Judge) (*Block, error) {
	a := assembler{input, judge}
	ordered := a.inOrderOfLeads()
	failure := ErrNoLead
	for _, proposal := range ordered {
		l, err := a.leadOf(proposal)
		if errors.Is(err, ErrNoLead) {
			continue
		}
		if err != nil {
			return nil, err
		}
		if errors.Is(failure, ErrNoLead) {
			block, err := a.merged(l, ordered)
			if !errors.Is(err, ErrRejected) {
				return block, err
			}
		}
		block, err := a.alone(l)
		if !errors.Is(err, ErrRejected) {
			return block, err
		}
		failure = ErrRejected
	}
	return nil, failure
}

func (a *assembler) inOrderOfLeads() (ordered []Proposal) {
	if len(a.Chosen) == 1 {
		return a.Chosen
	}
	manifests := make([]*message.Manifest, a.Validators.Len())
	for _, proposal := range a.Chosen {
		manifests[proposal.Proposer] = proposal.Manifest
	}
	for _, proposer := range Leads(a.Validators, a.Height, a.Round) {
		if manifests[proposer] != nil {
			ordered = append(ordered, Proposal{proposer, manifests[proposer]})
		}
	}
	return ordered
}

// alone is one proposal, byte for byte.
func (a *assembler) alone(l *lead) (*Block, error) {
	block, err := a.build(l, hashesOf(l.Txs))
	if err != nil {
		return nil, err
	}
	return a.process(block)
}

// merged adds the other proposals to the lead's. It returns ErrRejected if the block is to be one proposal.
func (a *assembler) merged(l *lead, ordered []Proposal) (*Block, error) {
	others := a.mergeable(l, ordered)
	if len(others) == 0 {
		return nil, ErrRejected
	}
	room := amount{bytes: a.Limits.Data - l.evidence.ByteSize(), gas: a.Limits.Gas}
	hashes := merge(l.Txs, others, a.Validators.Total(), room)
	if slices.Equal(hashes, hashesOf(l.Txs)) {
		return nil, ErrRejected
	}
	block, err := a.build(l, hashes)
	if err != nil {
		return nil, err
	}
	if a.Rule == Checked {
		unchanged, err := a.Returns(block, hashes)
		if err != nil {
			return nil, err
		}
		if !unchanged {
			return nil, ErrRejected
		}
	}
	return a.process(block)
}

// mergeable is what the rule lets the others add to the lead's list.
func (a *assembler) mergeable(l *lead, ordered []Proposal) (others []list) {
	if a.Rule == Never || (a.Rule == Checked && !a.mayCheck(l)) {
		return nil
	}
	for _, other := range ordered {
		if other.Proposer != l.Proposer && len(other.Txs) > 0 {
			others = append(others, list{other.Txs, a.Validators.PowerOf(other.Proposer)})
		}
	}
	if a.Rule == Always || len(others) == 0 {
		return others
	}

	// PrepareProposal may trust what it is shown, so it is shown nothing that only the faulty have listed.
	witnessed := a.witnessed()
	lacksWitness := func(tx message.TxRef) bool { return !witnessed(tx.Hash) }
	if slices.ContainsFunc(l.Txs, lacksWitness) {
		return nil
	}
	for i, other := range others {
		if end := slices.IndexFunc(other.txs, lacksWitness); end >= 0 {
			others[i].txs = other.txs[:end]
		}
	}
	return others
}

// witnessed tells whether a witness of the chosen lists a transaction.
func (a *assembler) witnessed() func(message.Hash) bool {
	type support struct {
		power int64
		by    int // the last to list it, who may do so twice
	}
	listed := map[message.Hash]support{}
	for _, proposal := range a.Chosen {
		for _, tx := range proposal.Txs {
			s, known := listed[tx.Hash]
			if !known || s.by != proposal.Proposer {
				listed[tx.Hash] = support{power: s.power + a.Validators.PowerOf(proposal.Proposer), by: proposal.Proposer}
			}
		}
	}
	return func(hash message.Hash) bool { return a.Validators.IsWitnessPower(listed[hash].power) }
}

// mayCheck spares an application that changes lists the question: its answer may depend on its own
// mempool, and would split the votes.
func (a *assembler) mayCheck(l *lead) bool {
	altering := a.chosenWhere(func(p Proposal) bool { return p.Alters })
	return a.Round <= lastHopefulRound && !l.Alters && !a.Validators.IsWitness(altering)
}

func (a *assembler) chosenWhere(holds func(Proposal) bool) (set quorum.Set) {
	for _, proposal := range a.Chosen {
		if holds(proposal) {
			set = set.With(proposal.Proposer)
		}
	}
	return set
}

func hashesOf(txs []message.TxRef) []message.Hash {
	hashes := make([]message.Hash, len(txs))
	for i, tx := range txs {
		hashes[i] = tx.Hash
	}
	return hashes
}

func (a *assembler) build(l *lead, hashes []message.Hash) (*types.Block, error) {
	txs := make([]types.Tx, len(hashes))
	for i, hash := range hashes {
		txs[i] = a.Body(hash)
	}
	proposer := a.State.Validators.Validators[l.Proposer].Address
	return a.State.MakeBlock(a.Height, txs, l.lastCommit, l.evidence.Evidence, proposer)
}

func (a *assembler) process(block *types.Block) (*Block, error) {
	accepted, err := a.Accepts(block)
	if err != nil {
		return nil, err
	}
	if !accepted {
		return nil, ErrRejected
	}
	return seal(block)
}

// leadOf returns ErrNoLead unless a proposal's list, last commit, evidence and size make a valid block.
func (a *assembler) leadOf(proposal Proposal) (*lead, error) {
	if proposal.Unlisted {
		return nil, ErrNoLead
	}
	l := &lead{Proposal: proposal}
	err := a.check(l)
	switch {
	case errors.Is(err, ErrNoHistory):
		return nil, ErrNoHistory
	case err != nil:
		a.CannotLead(l.Proposer, err)
		return nil, ErrNoLead
	}
	return l, nil
}

func (a *assembler) check(l *lead) (err error) {
	l.lastCommit, err = a.LastCommit(l.LastCommit)
	if err != nil {
		return fmt.Errorf("last commit: %w", err)
	}
	l.evidence.Evidence, err = a.evidenceOf(l.Proposal)
	if err != nil {
		return fmt.Errorf("evidence: %w", err)
	}
	size := l.evidence.ByteSize()
	if size > int64(a.Limits.Manifest.Evidence) {
		return errors.New("too much evidence")
	}
	for _, tx := range l.Txs {
		size += message.SizeInBlock(tx.Size)
	}
	if size > a.Limits.Data {
		return errors.New("it is larger than a block")
	}
	return nil
}
