package genesisfile

import (
	"bytes"
	"encoding/json"
	"errors"
	"slices"

	cmtjson "github.com/cometbft/cometbft/libs/json"
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/internal/textfile"
)

// AddValidator puts a validator in the genesis file, in place
// of any with the same key, and allows its type of key. The rest of the file says what it said.
func AddValidator(path string, validator types.GenesisValidator) (err error) {
	if validator.PubKey == nil || checkPubKey(validator.PubKey) != nil {
		return errors.New(`that is not a validator's public key: give what "oort show-validator" prints`)
	}
	genesis, _, err := Load(path)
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
	if err := Complete(genesis); err != nil {
		return err
	}
	text, err := textfile.Read(path)
	if err == nil {
		text, err = withValidators(text, genesis)
	}
	if err != nil {
		return err
	}
	return textfile.Write(path, text)
}

// withValidators keeps a file's layout, and the keys that only its application knows.
func withValidators(text []byte, genesis *types.GenesisDoc) ([]byte, error) {
	var file, sdk map[string]json.RawMessage
	if err := json.Unmarshal(text, &file); err != nil {
		return nil, err
	}
	validators, validatorsErr := cmtjson.Marshal(genesis.Validators)
	params, err := cmtjson.Marshal(genesis.ConsensusParams)
	err = errors.Join(err, validatorsErr)
	if err != nil {
		return nil, err
	}
	if json.Unmarshal(file["consensus"], &sdk) != nil || sdk == nil {
		file["validators"], file["consensus_params"] = validators, params
	} else {
		sdk["validators"], sdk["params"] = validators, params
		file["consensus"], err = json.Marshal(sdk)
		if err != nil {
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
