package datadir

import (
	"encoding/json"
	"errors"
	"fmt"

	"github.com/cometbft/cometbft/evidence"
	cmtstate "github.com/cometbft/cometbft/proto/tendermint/state"
	sm "github.com/cometbft/cometbft/state"

	"github.com/oortbft/oort/internal/database"
)

// When CometBFT prunes a block that evidence may still be about, it spares the header, the commits and the
// validators, and never comes back for them. A sweep follows behind, and deletes them once they have expired.

// sweepHeights bounds the work that one pruning does.
const sweepHeights = 1000

var sweepKey = []byte("oort:sweep")

type sweep struct {
	// Next is the first height that has not been swept.
	Next int64
	// KeptSet is the last swept height with a whole validator set, to which later heights may refer.
	KeptSet int64
}

// These keys are CometBFT's.
func sparedKeys(height int64) [][]byte {
	return [][]byte{fmt.Append(nil, "H:", height), fmt.Append(nil, "C:", height), fmt.Append(nil, "EC:", height)}
}

func validatorsKey(height int64) []byte { return fmt.Append(nil, "validatorsKey:", height) }

// SweepSpared deletes what is left of pruned blocks that are too old for evidence.
func (d *Dir) SweepSpared(state sm.State) error {
	at := sweep{Next: state.InitialHeight}
	stored, err := d.blockDB.Get(sweepKey)
	if stored != nil {
		err = json.Unmarshal(stored, &at)
	}
	if err != nil {
		return err
	}
	blocks, states := database.Piecemeal{DB: d.blockDB}, database.Piecemeal{DB: d.stateDB}
	for end := min(d.Blocks.Base(), at.Next+sweepHeights); at.Next < end; at.Next++ {
		if meta := d.Blocks.LoadBlockMeta(at.Next); meta != nil {
			window := state.ConsensusParams.Evidence
			if !evidence.IsEvidenceExpired(state.LastBlockHeight, state.LastBlockTime, at.Next, meta.Header.Time,
				window) {
				break
			}
			for _, key := range sparedKeys(at.Next) {
				blocks.Delete(key)
			}
		}
		if err := d.sweepValidators(&at, &states); err != nil {
			return err
		}
	}
	stored, err = json.Marshal(at)
	if err != nil {
		return err
	}
	blocks.Set(sweepKey, stored)
	return errors.Join(states.Flush(), blocks.Flush())
}

func (d *Dir) sweepValidators(at *sweep, states *database.Piecemeal) error {
	stored, err := d.stateDB.Get(validatorsKey(at.Next))
	if stored == nil {
		return err
	}
	var info cmtstate.ValidatorsInfo
	if err := info.Unmarshal(stored); err != nil {
		return err
	}
	unneeded := at.Next
	if info.ValidatorSet != nil {
		unneeded, at.KeptSet = at.KeptSet, at.Next
	}
	states.Delete(validatorsKey(unneeded))
	return nil
}
