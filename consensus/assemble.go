package consensus

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/internal/message"
	"github.com/oortbft/oort/protocol/quorum"
)

// Assembly is a function of the chosen proposals, the chain and the application's answers. It must
// read no clock and nothing else that differs between honest validators.

// An assembly is the progress from chosen proposals to a block.
type assembly struct {
	chosen []*candidate // by proposer
	// answers remembers ProcessProposal by block hash, since assembly may have to start over.
	answers  map[string]bool
	verdicts map[message.Verdict]quorum.Set
	failed   bool
	// heldBack says that the application proposed nothing although it was given transactions.
	heldBack bool
}

// A candidate is a chosen proposal.
type candidate struct {
	proposer int
	*holding

	judged     bool
	cannotLead error
	lastCommit *types.Commit
	evidence   types.EvidenceData
}

// A sealedBlock is a valid block for the current height.
type sealedBlock struct {
	*types.Block
	parts *types.PartSet
	id    types.BlockID
}

var (
	errNoVerdict = errors.New("waiting for the verdict of validators with more history")
	errRejected  = errors.New("the application rejected the block")
)

func (c *Core) assemble() {
	h := c.height
	a := &h.assembly
	if h.block != nil || a.failed || len(a.chosen) == 0 || slices.ContainsFunc(a.chosen, func(k *candidate) bool { return !k.whole() }) {
		return
	}
	var block *types.Block
	err := catching(func() (err error) {
		block, err = c.chooseBlock(h.rotation())
		return err
	})
	switch {
	case errors.Is(err, errNoVerdict):
		return
	case errors.Is(err, errRejected):
		a.failed = true
		c.reportTrouble(fmt.Sprintf("at height %d the application rejected every proposal, even those that honest validators prepared: "+
			"ProcessProposal must accept what PrepareProposal returns; mend the application and restart the node", h.number))
		return
	}
	doing := fmt.Sprintf("assembling block %d", h.number)
	if c.stop(doing, err) {
		return
	}
	parts, err := block.MakePartSet(types.BlockPartSizeBytes)
	if !c.stop(doing, err) {
		h.block = &sealedBlock{block, parts, types.BlockID{Hash: block.Hash(), PartSetHeader: parts.Header()}}
	}
}

// rotation orders the chosen proposals from CometBFT's proposer for the height on.
func (h *height) rotation() []*candidate {
	chosen := h.assembly.chosen
	first := indexOf(h.state.Validators, h.state.Validators.GetProposer().Address)
	at, _ := slices.BinarySearchFunc(chosen, first, func(k *candidate, first int) int { return k.proposer - first })
	return slices.Concat(chosen[at:], chosen[:at])
}

// chooseBlock returns the first of these that the application accepts: all proposals merged; those
// that it accepts alone, merged; the first of them alone.
func (c *Core) chooseBlock(candidates []*candidate) (*types.Block, error) {
	block, err := c.tryBlock(candidates)
	if !errors.Is(err, errRejected) {
		return block, err
	}
	var accepted []*candidate
	var firstAlone *types.Block
	for _, k := range candidates {
		alone, err := c.tryBlock([]*candidate{k})
		if errors.Is(err, errRejected) {
			continue
		} else if err != nil {
			return nil, err
		}
		if accepted = append(accepted, k); firstAlone == nil {
			firstAlone = alone
		}
	}
	if block, err = c.tryBlock(accepted); errors.Is(err, errRejected) && firstAlone != nil {
		return firstAlone, nil
	}
	return block, err
}

// tryBlock merges proposals, from the first that can lead, and asks the application about the result.
func (c *Core) tryBlock(candidates []*candidate) (*types.Block, error) {
	for at, lead := range candidates {
		if err := c.judge(lead); err != nil {
			return nil, err
		}
		if lead.cannotLead != nil {
			continue
		}
		block, err := c.build(slices.Concat(candidates[at:], candidates[:at]))
		if err != nil {
			return nil, err
		}
		return block, c.process(block)
	}
	return nil, errRejected
}

func (c *Core) build(candidates []*candidate) (*types.Block, error) {
	h, lead := c.height, candidates[0]
	var proposals [][]message.TxRef
	for _, k := range candidates {
		proposals = append(proposals, k.manifest.Txs)
	}
	order := merge(proposals, h.limits.data-lead.evidence.ByteSize(), h.limits.gas)
	txs := make([]types.Tx, len(order))
	for i, hash := range order {
		txs[i] = h.proposals.bodies[hash].data
	}
	block, err := h.state.MakeBlock(h.number, txs, lead.lastCommit, lead.evidence.Evidence, h.addressOf(lead.proposer))
	if err != nil {
		return nil, err
	}
	// judge has verified the commit's signatures, sparing those that this node had seen.
	return block, c.executor.ValidateBlockSkipLastCommit(h.state, block)
}

func (c *Core) process(block *types.Block) error {
	a := &c.height.assembly
	accepted, known := a.answers[string(block.Hash())]
	if !known {
		var err error
		if accepted, err = c.executor.ProcessProposal(block, c.height.state); err != nil {
			return fmt.Errorf("the application failed: %w", err)
		}
		if a.answers == nil {
			a.answers = map[string]bool{}
		}
		a.answers[string(block.Hash())] = accepted
	}
	if !accepted {
		return errRejected
	}
	return nil
}

// judge settles whether a proposal's last commit, time and evidence make a valid block.
func (c *Core) judge(k *candidate) error {
	if k.judged {
		return nil
	}
	if k.lastCommit, k.cannotLead = c.checkLastCommit(k.manifest.LastCommit); k.cannotLead == nil {
		if err := c.judgeEvidence(k); err != nil {
			return err
		}
	}
	k.judged = true
	if k.cannotLead != nil {
		c.accuse(c.height.addressOf(k.proposer), faultBadProposal, k.cannotLead)
	}
	return nil
}

func (c *Core) checkLastCommit(encoded []byte) (*types.Commit, error) {
	h := c.height
	if h.last == nil {
		if len(encoded) > 0 {
			return nil, errors.New("the first block can have no last commit")
		}
		return &types.Commit{}, nil
	}
	commit, err := c.verifyLastCommit(encoded, false)
	if err != nil {
		return nil, fmt.Errorf("last commit: %w", err)
	}
	return commit.ToCommit(), nil
}

// outcomes tells what became of each validator's proposal.
func (h *height) outcomes(block *types.Block) []ProposalOutcome {
	outcomes := make([]ProposalOutcome, h.validators.Len())
	for i := range outcomes {
		outcomes[i] = ProposalOutcome{Validator: h.addressOf(i), Lead: bytes.Equal(h.addressOf(i), block.ProposerAddress)}
	}
	for _, k := range h.assembly.chosen {
		outcomes[k.proposer].Chosen = true
		if k.manifest != nil {
			outcomes[k.proposer].Txs = int32(len(k.manifest.Txs))
		}
	}
	return outcomes
}
