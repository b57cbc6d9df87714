package application

import (
	"errors"
	"fmt"
	"slices"

	"github.com/cometbft/cometbft/evidence"
	sm "github.com/cometbft/cometbft/state"
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/consensus/internal/assembly"
	"github.com/oortbft/oort/consensus/internal/chain"
	"github.com/oortbft/oort/internal/panics"
)

// ErrUnreadable says that this node's own records cannot be read, so that it must stop.
var ErrUnreadable = errors.New("reading which evidence is committed")

// judgedEvidence is the pool as the executor sees it: blocks reach it already judged or committed.
type judgedEvidence struct{ sm.EvidencePool }

func (judgedEvidence) CheckEvidence(types.EvidenceList) error { return nil }

// History is the lowest height whose evidence this node can judge.
func (a *App) History() int64 { return a.parts.Records.History() }

// PendingEvidence is what this validator may propose, within so many bytes.
func (a *App) PendingEvidence(h *chain.Height, maxBytes int) (data types.EvidenceData, err error) {
	if maxBytes == 0 {
		return data, nil
	}
	pending, _ := a.parts.Evidence.PendingEvidence(int64(maxBytes))
	for _, item := range pending {
		err := a.CheckEvidence(h, types.EvidenceList{item})
		if errors.Is(err, ErrUnreadable) {
			return data, err
		}
		if err == nil {
			data.Evidence = append(data.Evidence, item)
		}
	}
	return data, nil
}

// CheckEvidence adds to the pool's checks the two that depend on what the pool happens to hold: it
// takes pending evidence on trust, and after a crash may not know that some was committed.
func (a *App) CheckEvidence(h *chain.Height, list types.EvidenceList) error {
	if slices.ContainsFunc(list, func(item types.Evidence) bool { return item.Height() < a.History() }) {
		return assembly.ErrNoHistory
	}
	state := h.State
	for _, item := range list {
		params := state.ConsensusParams.Evidence
		if evidence.IsEvidenceExpired(state.LastBlockHeight, state.LastBlockTime, item.Height(), item.Time(), params) {
			return fmt.Errorf("an item from height %d has expired", item.Height())
		}
		committed, err := a.parts.Records.EvidenceCommitted(item, h.Number)
		if err != nil {
			return fmt.Errorf("%w: %w", ErrUnreadable, err)
		}
		if committed {
			return errors.New("an item is already committed")
		}
	}
	return panics.Catch(func() error { return a.parts.Evidence.CheckEvidence(list) })
}
