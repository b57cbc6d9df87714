package consensus

import (
	"errors"
	"fmt"
	"slices"

	"github.com/cometbft/cometbft/evidence"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/internal/message"
	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/quorum"
)

// All validators must judge a proposal's evidence alike, yet one that joined by state sync lacks old
// headers and cannot know what was committed before it came. So each manifest states its proposer's
// history. Evidence counts only if a quorum of the chosen proposers claim the history for it, and is
// otherwise left out of the block. Among that quorum is a witness of honest validators, whose
// verdict the others take.

// judgedEvidence is the pool as the executor sees it: blocks reach it already judged or committed.
type judgedEvidence struct{ EvidencePool }

func (judgedEvidence) CheckEvidence(types.EvidenceList) error { return nil }

// pendingEvidence is what this validator may propose, and its encoding.
func (c *Core) pendingEvidence() (types.EvidenceList, []byte, error) {
	pending, _ := c.Evidence.PendingEvidence(int64(c.height.limits.manifest.Evidence))
	var data types.EvidenceData
	for _, item := range pending {
		if item.Height() >= c.records.history && c.checkEvidence(types.EvidenceList{item}) == nil {
			data.Evidence = append(data.Evidence, item)
		}
	}
	list, err := data.ToProto()
	if err != nil {
		return nil, nil, err
	}
	encoded, err := list.Marshal()
	return data.Evidence, encoded, err
}

func decodeEvidence(encoded []byte) (types.EvidenceList, error) {
	var data types.EvidenceData
	err := catching(func() error {
		var list cmtproto.EvidenceList
		if err := list.Unmarshal(encoded); err != nil {
			return err
		}
		return data.FromProto(&list)
	})
	return data.Evidence, err
}

// judgeEvidence sets a candidate's evidence, or why it cannot lead. It may return errNoVerdict.
func (c *Core) judgeEvidence(k *candidate) error {
	h := c.height
	list, err := decodeEvidence(k.manifest.Evidence)
	if err != nil {
		k.cannotLead = fmt.Errorf("evidence: %w", err)
		return nil
	}
	list = slices.DeleteFunc(list, func(item types.Evidence) bool { return !h.chosenCanJudge(item.Height()) })
	if len(list) == 0 {
		return nil
	}
	k.evidence = types.EvidenceData{Evidence: list}
	if !slices.ContainsFunc(list, func(item types.Evidence) bool { return item.Height() < c.records.history }) {
		k.cannotLead = catching(func() error {
			if k.evidence.ByteSize() > int64(h.limits.manifest.Evidence) {
				return errors.New("too much evidence")
			}
			return c.checkEvidence(list)
		})
		h.outbox.add(protocol.Everyone, message.Verdict{Proposer: k.proposer, Valid: k.cannotLead == nil})
		return nil
	}
	switch verdicts := h.assembly.verdicts; {
	case h.validators.IsWitness(verdicts[message.Verdict{Proposer: k.proposer, Valid: true}]):
	case h.validators.IsWitness(verdicts[message.Verdict{Proposer: k.proposer}]):
		k.cannotLead = errors.New("validators with more history find its evidence invalid")
	default:
		return errNoVerdict
	}
	return nil
}

func (h *height) chosenCanJudge(evidenceHeight int64) bool {
	var able quorum.Set
	for _, k := range h.assembly.chosen {
		if k.manifest.History <= evidenceHeight {
			able = able.With(k.proposer)
		}
	}
	return h.validators.IsQuorum(able)
}

func (a *assembly) hear(from int, verdict message.Verdict, validators int) {
	if verdict.Proposer >= validators {
		return
	}
	if a.verdicts == nil {
		a.verdicts = map[message.Verdict]quorum.Set{}
	}
	a.verdicts[verdict] = a.verdicts[verdict].With(from)
}

// checkEvidence adds to the pool's checks the two that depend on what the pool happens to hold: it
// takes pending evidence on trust, and after a crash may not know that some was committed.
func (c *Core) checkEvidence(list types.EvidenceList) error {
	h := c.height
	state := h.state
	for _, item := range list {
		if evidence.IsEvidenceExpired(state.LastBlockHeight, state.LastBlockTime, item.Height(), item.Time(), state.ConsensusParams.Evidence) {
			return fmt.Errorf("its evidence from height %d has expired", item.Height())
		}
		committed, err := c.records.evidenceCommitted(item, h.number)
		if c.stop("reading which evidence is committed", err) || committed {
			return errors.New("its evidence is already committed")
		}
	}
	return catching(func() error { return c.Evidence.CheckEvidence(list) })
}
