package testnet

import (
	"context"
	"errors"

	"github.com/oortbft/oort/testnet/internal/outage"
)

// reshape makes every cut before it mends any link, so that one partition replaces another
// without a moment in which traffic crosses both.
func (in *injector) reshape(fault Fault) {
	for _, mend := range []bool{false, true} {
		for from := range in.dir.Size() {
			for to := range in.dir.Size() {
				if from == to {
					continue
				}
				in.links.Reshape(from, to, func(shape *Shape) {
					wasCut := shape.Cut
					fault.reshape(from, to, shape)
					shape.Cut = shape.Cut || wasCut && !mend
				})
			}
		}
	}
}

// setOutage replaces the outage in force.
func (in *injector) setOutage(kind outage.Kind) error {
	in.endOutage()
	if kind == outage.Off {
		return nil
	}
	if len(in.dir.Powers) < 2 {
		return errors.New("an outage needs at least two validators to move between")
	}
	owners := in.dir.owners()
	ask := func(ctx context.Context, index int) (outage.Report, error) {
		state, err := in.clients[index].ConsensusState(ctx)
		if err != nil {
			return outage.Report{}, err
		}
		return outage.ParseReport(state.RoundState, owners)
	}
	in.outage.Store(outage.Start(kind, outage.Network{
		Links: in.links, Nodes: in.dir.Size(), Validators: len(in.dir.Powers), Ask: ask, Seed: in.seed,
	}))
	return nil
}

func (in *injector) endOutage() {
	if last := in.outage.Swap(nil); last != nil {
		last.Stop()
	}
}

// outageInForce has an empty kind while there is none.
func (in *injector) outageInForce() (kind string, held int) {
	current := in.outage.Load()
	if current == nil {
		return "", outage.Nobody
	}
	return string(current.Kind()), current.Held()
}
