package bench

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"time"

	"github.com/oortbft/oort/testnet"
)

// houndProposer keeps the long delay on whichever validator CometBFT's schedule makes proposer of
// the newest height and round; in Oort that validator is first in line to lead the block. The delay
// reaches bytes under way, so looking more often than the links' own delay catches every proposal.
func (t *trial) houndProposer(ctx context.Context) {
	var newest [2]int64
	for target := -1; testnet.Sleep(ctx, t.delay/3) == nil; {
		for _, index := range t.live {
			if at := heightAndRound(ctx, t.network.Client(index)); slices.Compare(at[:], newest[:]) > 0 {
				newest = at
			}
		}
		if newest[0] == 0 {
			continue
		}
		proposer := t.rotation[(newest[0]-1+newest[1])%int64(t.validators)]
		if proposer != target {
			target = proposer
			t.delayOnly(ctx, target)
		}
	}
}

// delayOnly never leaves the target's links fast, even for a moment.
func (t *trial) delayOnly(ctx context.Context, target int) {
	_ = t.network.Do(ctx, fmt.Sprint("delay ", t.slowProposer, " ", target))
	for a := range t.validators {
		for b := range a {
			if a != target && b != target {
				_ = t.network.Do(ctx, fmt.Sprint("delay ", t.delay, " ", a, " ", b))
			}
		}
	}
}

// heightAndRound is zero if the node does not say.
func heightAndRound(ctx context.Context, client *testnet.Client) (at [2]int64) {
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	var state struct {
		Place string `json:"height/round/step"`
	}
	if result, err := client.ConsensusState(ctx); err == nil && json.Unmarshal(result.RoundState, &state) == nil {
		_, _ = fmt.Sscanf(state.Place, "%d/%d/", &at[0], &at[1])
	}
	return at
}
