package kv

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/crypto"
	cryptoenc "github.com/cometbft/cometbft/crypto/encoding"
	"github.com/cometbft/cometbft/types"
)

var chainKey = entryKey(kindChain, nil)

// chain is what the application must know to refuse an update that would halt the engine.
type chain struct {
	KeyTypes []string         `json:"key_types"`
	Powers   map[string]int64 `json:"powers"` // by address
}

func initialChain(request *abci.RequestInitChain) ([]byte, error) {
	initial := chain{KeyTypes: request.ConsensusParams.GetValidator().GetPubKeyTypes(), Powers: map[string]int64{}}
	validators, err := types.PB2TM.ValidatorUpdates(request.Validators)
	if err != nil {
		return nil, err
	}
	for _, validator := range validators {
		initial.Powers[validator.Address.String()] = validator.VotingPower
	}
	return json.Marshal(initial)
}

// powerChanges nets one block's validator transactions, since the engine takes one update a key.
type powerChanges struct {
	before map[string]int64
	chain  chain
	keys   map[string]crypto.PubKey
}

func newPowerChanges(encoded []byte) (*powerChanges, error) {
	changes := &powerChanges{keys: map[string]crypto.PubKey{}}
	if err := json.Unmarshal(encoded, &changes.chain); err != nil {
		return nil, fmt.Errorf("reading the validators: %w", err)
	}
	changes.before = maps.Clone(changes.chain.Powers)
	return changes, nil
}

func (c *powerChanges) set(key crypto.PubKey, power int64) error {
	address, powers := key.Address().String(), c.chain.Powers
	total := power - powers[address]
	for _, other := range powers {
		total += other
	}
	switch {
	case !slices.Contains(c.chain.KeyTypes, key.Type()):
		return fmt.Errorf("this chain's validator keys are %v, not %s", c.chain.KeyTypes, key.Type())
	case power == 0 && powers[address] == 0:
		return fmt.Errorf("%s is not a validator", address)
	case total == 0:
		return errors.New("the last validator cannot be removed")
	case total > types.MaxTotalVotingPower:
		return fmt.Errorf("the total power would pass %d", types.MaxTotalVotingPower)
	}
	c.keys[address] = key
	if powers[address] = power; power == 0 {
		delete(powers, address)
	}
	return nil
}

func (c *powerChanges) finish(d *draft) (updates []abci.ValidatorUpdate, err error) {
	for _, address := range slices.Sorted(maps.Keys(c.keys)) {
		if power := c.chain.Powers[address]; power != c.before[address] {
			key, err := cryptoenc.PubKeyToProto(c.keys[address])
			if err != nil {
				return nil, err
			}
			updates = append(updates, abci.ValidatorUpdate{PubKey: key, Power: power})
		}
	}
	encoded, err := json.Marshal(c.chain)
	d.set(chainKey, encoded)
	return updates, err
}
