package testnet

import (
	"context"

	"github.com/oortbft/oort/testnet/internal/outage"
)

// setOutage replaces the outage in force. The caller holds changing.
func (n *Network) setOutage(kind outage.Kind) {
	if last := n.outage.Swap(nil); last != nil {
		last.Stop()
	}
	if kind == outage.Off {
		return
	}
	owners := n.owners()
	ask := func(ctx context.Context, index int) (outage.Report, error) {
		state, err := n.clients[index].ConsensusState(ctx)
		if err != nil {
			return outage.Report{}, err
		}
		return outage.ParseReport(state.RoundState, owners)
	}
	n.outage.Store(outage.Start(kind, outage.Network{
		Links: n.links, Nodes: n.layout.Size(), Validators: len(n.layout.Powers), Ask: ask, Seed: n.spec.Seed,
	}))
}

// owners maps a validator's address to the first node that holds its key, unless the user has moved that.
func (n *Network) owners() map[string]int {
	owners := map[string]int{}
	for index := n.layout.Size() - 1; index >= 0; index-- {
		if key, err := n.Key(index); err == nil {
			owners[string(key.Address())] = index
		}
	}
	return owners
}
