package metrics

import (
	"github.com/cometbft/cometbft/types"
)

// CountBlocks returns what to call with each executed block. It costs nothing if metrics are off.
func (m *Metrics) CountBlocks() func(*types.Block) {
	if m.Registerer == nil {
		return func(*types.Block) {}
	}
	size := m.counter("consensus_chain_size_bytes",
		"Bytes of the blocks executed since the node started.").WithLabelValues()
	return func(block *types.Block) { size.Add(float64(block.Size())) }
}
