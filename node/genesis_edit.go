package node

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	cmtjson "github.com/cometbft/cometbft/libs/json"
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/internal/textfile"
)

// AddGenesisValidator puts a validator in the genesis of a home whose chain has not started, in place
// of any with the same key, and allows its type of key. The rest of the file says what it said.
func AddGenesisValidator(config *Config, validator types.GenesisValidator) (err error) {
	if validator.PubKey == nil || checkPubKey(validator.PubKey) != nil {
		return errors.New(`that is not a validator's public key: give what "oort show-validator" prints`)
	}
	if exists(config.dataFile("state.db")) {
		return fmt.Errorf("%s has started a chain, whose genesis cannot change: a running chain takes validators from its application, "+
			`and "oort unsafe-reset-all" starts it over`, config.Home)
	}
	genesis, err := LoadGenesis(config.GenesisFile())
	if err != nil {
		return err
	}
	validator.Address = validator.PubKey.Address()
	genesis.Validators = append(slices.DeleteFunc(genesis.Validators, func(other types.GenesisValidator) bool {
		return other.PubKey.Equals(validator.PubKey)
	}), validator)
	if allowed := &genesis.ConsensusParams.Validator.PubKeyTypes; !slices.Contains(*allowed, validator.PubKey.Type()) {
		*allowed = append(*allowed, validator.PubKey.Type())
	}
	if err := completeGenesis(genesis); err != nil {
		return err
	}
	text, err := textfile.Read(config.GenesisFile())
	if err == nil {
		text, err = withValidators(text, genesis)
	}
	if err != nil {
		return err
	}
	return writePrivate(config.GenesisFile(), text)
}

// withValidators keeps a file's layout, and the keys that only its application knows.
func withValidators(text []byte, genesis *types.GenesisDoc) ([]byte, error) {
	var file, sdk map[string]json.RawMessage
	if err := json.Unmarshal(text, &file); err != nil {
		return nil, err
	}
	validators, validatorsErr := cmtjson.Marshal(genesis.Validators)
	params, err := cmtjson.Marshal(genesis.ConsensusParams)
	if err = errors.Join(err, validatorsErr); err != nil {
		return nil, err
	}
	if json.Unmarshal(file["consensus"], &sdk) != nil || sdk == nil {
		file["validators"], file["consensus_params"] = validators, params
	} else {
		sdk["validators"], sdk["params"] = validators, params
		if file["consensus"], err = json.Marshal(sdk); err != nil {
			return nil, err
		}
	}
	var out bytes.Buffer
	encoder := json.NewEncoder(&out)
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	err = encoder.Encode(file)
	return out.Bytes(), err
}
