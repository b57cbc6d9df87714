package testnet

import (
	"encoding/json"
	"fmt"
	"os"
	"strconv"

	cmtjson "github.com/cometbft/cometbft/libs/json"
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/internal/textfile"
	"github.com/oortbft/oort/node"
)

// A Genesis is what a user brings to a new chain. Each part may be empty, and they apply in this order.
type Genesis struct {
	// File gives everything but the validators and the time.
	File string `json:"file,omitempty"`
	// AppStateFile holds the JSON of app_state.
	AppStateFile string `json:"app_state_file,omitempty"`
	// Command reads the genesis so far, and prints the one to use.
	Command Command `json:"command,omitempty"`
}

func genesisValues(chainID string, validators int) Values {
	return Values{"chain_id": chainID, "validators": strconv.Itoa(validators)}
}

// edit changes the genesis that a testnet has made for its own validators.
func (g Genesis) edit(genesis *types.GenesisDoc) error {
	if g.File != "" {
		own, err := node.LoadGenesis(g.File)
		if err != nil {
			return fmt.Errorf("--genesis: %w", err)
		}
		own.Validators, own.GenesisTime = genesis.Validators, genesis.GenesisTime
		*genesis = *own
	}
	if g.AppStateFile != "" {
		state, err := textfile.Read(g.AppStateFile)
		if err == nil {
			err = json.Unmarshal(state, &genesis.AppState)
		}
		if err != nil {
			return fmt.Errorf("--app-state needs a file of JSON: %s: %w", g.AppStateFile, err)
		}
	}
	if g.Command != "" {
		if err := g.filter(genesis); err != nil {
			return fmt.Errorf("--genesis-cmd must read a genesis and print one: %w", err)
		}
	}
	return nil
}

func (g Genesis) filter(genesis *types.GenesisDoc) error {
	before, err := cmtjson.Marshal(genesis)
	if err != nil {
		return err
	}
	after, err := g.Command.output(genesisValues(genesis.ChainID, len(genesis.Validators)), before)
	if err != nil {
		return err
	}
	file, err := os.CreateTemp("", "printed-genesis-*.json")
	if err != nil {
		return err
	}
	defer os.Remove(file.Name())
	defer file.Close()
	if _, err := file.Write(after); err != nil {
		return err
	}
	printed, err := node.LoadGenesis(file.Name())
	if err == nil {
		*genesis = *printed
	}
	return err
}
