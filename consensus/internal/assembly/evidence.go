package assembly

import (
	"slices"

	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/internal/panics"
)

// A validator that joined by state sync lacks old headers, and cannot know what evidence was committed
// before it came. So each manifest states its proposer's history, and an item is left out if a witness of the
// chosen proposers cannot judge it. Otherwise those who cannot have no candidate, and follow the others' votes.
func (a *assembler) evidenceOf(p Proposal) (types.EvidenceList, error) {
	if a.Round > lastHopefulRound {
		return nil, nil
	}
	list, err := decodeEvidence(p.Evidence)
	if err != nil {
		return nil, err
	}
	list = slices.DeleteFunc(list, func(item types.Evidence) bool {
		return a.Validators.IsWitness(a.chosenWhere(func(p Proposal) bool { return p.History > item.Height() }))
	})
	if len(list) == 0 {
		return nil, nil
	}
	return list, a.Evidence(list)
}

func decodeEvidence(encoded []byte) (types.EvidenceList, error) {
	var data types.EvidenceData
	err := panics.Catch(func() error {
		var list cmtproto.EvidenceList
		if err := list.Unmarshal(encoded); err != nil {
			return err
		}
		return data.FromProto(&list)
	})
	return data.Evidence, err
}
