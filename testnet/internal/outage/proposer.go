package outage

import (
	"cmp"
	"encoding/json"
	"fmt"

	"github.com/cometbft/cometbft/types"
)

// A Report is where a node is, and which node it takes for the proposer there. Height 0 says nothing.
type Report struct {
	Height, Round int64
	Proposer      int
}

// ParseReport reads the round_state of consensus_state, whose fields Oort and CometBFT share. owners maps
// a validator's address to its node.
func ParseReport(roundState []byte, owners map[string]int) (report Report, err error) {
	var state struct {
		Place    string `json:"height/round/step"`
		Proposer struct {
			Address types.Address `json:"address"`
		} `json:"proposer"`
	}
	if err := json.Unmarshal(roundState, &state); err != nil {
		return report, err
	}
	owner, known := owners[string(state.Proposer.Address)]
	if !known {
		owner = Nobody
	}
	report.Proposer = owner
	_, err = fmt.Sscanf(state.Place, "%d/%d/", &report.Height, &report.Round)
	return report, err
}

func (r Report) compare(other Report) int {
	return cmp.Or(cmp.Compare(r.Height, other.Height), cmp.Compare(r.Round, other.Round))
}

// proposerOf is whom most of the nodes that are furthest ahead name. A tie goes to the one that is held.
func proposerOf(reports []Report, held int) int {
	var newest Report
	for _, report := range reports {
		if report.compare(newest) > 0 {
			newest = report
		}
	}
	if newest.Height == 0 {
		return Nobody
	}
	proposer, named := held, map[int]int{}
	for _, report := range reports {
		if report.compare(newest) == 0 {
			named[report.Proposer]++
		}
	}
	for _, report := range reports {
		if named[report.Proposer] > named[proposer] {
			proposer = report.Proposer
		}
	}
	return proposer
}
