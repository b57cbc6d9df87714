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
	// Checked merges if the application hands the merge back unchanged from PrepareProposal.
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
	rejected map[string]bool // by block hash
}

// A candidate is a chosen proposal, and what it would give a block as the lead.
type candidate struct {
	Proposal
	judged     bool
	cannotLead error
	lastCommit *types.Commit
	evidence   types.EvidenceData
}

// Assemble returns the first block that the rule and the application allow.
func Assemble(input Input, judge Judge) (*Block, error) {
	a := assembler{input, judge, map[string]bool{}}
	byProposer := make([]*candidate, input.Validators.Len())
	for _, proposal := range input.Chosen {
		byProposer[proposal.Proposer] = &candidate{Proposal: proposal}
	}
	var candidates []*candidate
	for _, proposer := range Leads(input.Validators, input.Height, input.Round) {
		if k := byProposer[proposer]; k != nil {
			candidates = append(candidates, k)
		}
	}
	block, err := a.choose(candidates)
	if err != nil {
		return nil, err
	}
	return seal(block)
}

func (a *assembler) choose(candidates []*candidate) (*types.Block, error) {
	block, err := a.merged(candidates)
	if !errors.Is(err, ErrRejected) {
		return block, err
	}
	var accepted []*candidate
	var first *types.Block
	for _, k := range candidates {
		alone, err := a.alone(k)
		switch {
		case errors.Is(err, ErrRejected):
			continue
		case err != nil || a.Rule != Always:
			return alone, err
		case first == nil:
			first = alone
		}
		accepted = append(accepted, k)
	}
	// One proposal that the application rejects should keep nobody else out.
	if block, err = a.merged(accepted); errors.Is(err, ErrRejected) && first != nil {
		return first, nil
	}
	return block, err
}

// alone is one proposal, byte for byte.
func (a *assembler) alone(k *candidate) (*types.Block, error) {
	if err := a.judge(k); err != nil {
		return nil, err
	}
	block, err := a.build(k, hashesOf(k.Txs))
	if err != nil {
		return nil, err
	}
	return block, a.process(block)
}

// merged joins the proposals from the first that can lead.
func (a *assembler) merged(candidates []*candidate) (*types.Block, error) {
	for at, lead := range candidates {
		if err := a.judge(lead); errors.Is(err, ErrRejected) {
			continue
		} else if err != nil {
			return nil, err
		}
		if !a.mayMerge(lead) {
			break
		}
		var lists []*list
		for _, k := range slices.Concat(candidates[at:], candidates[:at]) {
			lists = append(lists, &list{txs: k.Txs, power: a.Validators.PowerOf(k.Proposer)})
		}
		hashes := merge(lists, a.Limits.Data-lead.evidence.ByteSize(), a.Limits.Gas)
		block, err := a.build(lead, hashes)
		if err != nil {
			return nil, err
		}
		if a.Rule == Checked && !slices.Equal(hashes, hashesOf(lead.Txs)) {
			if unchanged, err := a.Returns(block, hashes); err != nil {
				return nil, err
			} else if !unchanged {
				break
			}
		}
		return block, a.process(block)
	}
	return nil, ErrRejected
}

// mayMerge spares an application that changes lists the question: its answer may depend on its own
// mempool, and would split the votes.
func (a *assembler) mayMerge(lead *candidate) bool {
	if a.Rule != Checked {
		return a.Rule == Always
	}
	altering := a.chosenWhere(func(p Proposal) bool { return p.Alters })
	return a.Round <= lastHopefulRound && !lead.Alters && !a.Validators.IsWitness(altering)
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

func (a *assembler) build(lead *candidate, hashes []message.Hash) (*types.Block, error) {
	txs := make([]types.Tx, len(hashes))
	for i, hash := range hashes {
		txs[i] = a.Body(hash)
	}
	return a.State.MakeBlock(a.Height, txs, lead.lastCommit, lead.evidence.Evidence, a.State.Validators.Validators[lead.Proposer].Address)
}

func (a *assembler) process(block *types.Block) error {
	if a.rejected[string(block.Hash())] {
		return ErrRejected
	}
	accepted, err := a.Accepts(block)
	if err == nil && !accepted {
		a.rejected[string(block.Hash())] = true
		return ErrRejected
	}
	return err
}

// judge returns ErrRejected unless a proposal's last commit, evidence and size make a valid block.
func (a *assembler) judge(k *candidate) error {
	if !k.judged {
		if k.cannotLead = a.check(k); errors.Is(k.cannotLead, ErrNoHistory) {
			return ErrNoHistory
		} else if k.cannotLead != nil {
			a.CannotLead(k.Proposer, k.cannotLead)
		}
		k.judged = true
	}
	if k.cannotLead != nil {
		return ErrRejected
	}
	return nil
}

func (a *assembler) check(k *candidate) (err error) {
	if k.lastCommit, err = a.LastCommit(k.LastCommit); err != nil {
		return fmt.Errorf("last commit: %w", err)
	}
	if k.evidence.Evidence, err = a.evidenceOf(k.Proposal); err != nil {
		return fmt.Errorf("evidence: %w", err)
	}
	size := k.evidence.ByteSize()
	if size > int64(a.Limits.Manifest.Evidence) {
		return errors.New("too much evidence")
	}
	for _, tx := range k.Txs {
		size += message.SizeInBlock(tx.Size)
	}
	if size > a.Limits.Data {
		return errors.New("it is larger than a block")
	}
	return nil
}
