package consensus

import (
	"errors"
	"fmt"

	"github.com/cometbft/cometbft/evidence"
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/internal/panics"
)

// judgedEvidence is the pool as the executor sees it: blocks reach it already judged or committed.
type judgedEvidence struct{ EvidencePool }

func (judgedEvidence) CheckEvidence(types.EvidenceList) error { return nil }

// pendingEvidence is what this validator may propose, and its encoding.
func (v *voter) pendingEvidence() (data types.EvidenceData, encoded []byte, err error) {
	pending, _ := v.Evidence.PendingEvidence(int64(v.h.limits.Manifest.Evidence))
	for _, item := range pending {
		if item.Height() >= v.records.history && v.checkEvidence(types.EvidenceList{item}) == nil {
			data.Evidence = append(data.Evidence, item)
		}
	}
	list, err := data.ToProto()
	if err == nil {
		encoded, err = list.Marshal()
	}
	return data, encoded, err
}

// checkEvidence adds to the pool's checks the two that depend on what the pool happens to hold: it
// takes pending evidence on trust, and after a crash may not know that some was committed.
func (v *voter) checkEvidence(list types.EvidenceList) error {
	state := v.h.state
	for _, item := range list {
		if evidence.IsEvidenceExpired(state.LastBlockHeight, state.LastBlockTime, item.Height(), item.Time(), state.ConsensusParams.Evidence) {
			return fmt.Errorf("an item from height %d has expired", item.Height())
		}
		committed, err := v.records.evidenceCommitted(item, v.h.number)
		if v.stop("reading which evidence is committed", err) || committed {
			return errors.New("an item is already committed")
		}
	}
	return panics.Catch(func() error { return v.Evidence.CheckEvidence(list) })
}
