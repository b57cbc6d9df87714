package node

import (
	"fmt"

	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/node/internal/datadir"
	"github.com/oortbft/oort/node/internal/genesisfile"
)

// NewGenesis returns the genesis of a chain that starts now, with CometBFT's default parameters and
// room for the validators' key types.
func NewGenesis(chainID string, validators ...types.GenesisValidator) *types.GenesisDoc {
	return genesisfile.New(chainID, validators...)
}

// LoadGenesis reads a genesis file as CometBFT or the Cosmos SDK writes it.
func LoadGenesis(path string) (*types.GenesisDoc, error) {
	genesis, _, err := genesisfile.Load(path)
	return genesis, err
}

// AddGenesisValidator puts a validator in the genesis of a home whose chain has not started, in place
// of any with the same key, and allows its type of key. The rest of the file says what it said.
func AddGenesisValidator(config *Config, validator types.GenesisValidator) error {
	if datadir.HasChain(config.internal()) {
		return fmt.Errorf("%s has started a chain, whose genesis cannot change: a running chain takes validators "+
			`from its application, and "oort unsafe-reset-all" starts it over`, config.Home)
	}
	return genesisfile.AddValidator(config.GenesisFile(), validator)
}
