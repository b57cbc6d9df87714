// Package genesisfile reads, checks and edits a genesis in the layout of CometBFT or of the Cosmos SDK.
package genesisfile

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"
	"time"

	"github.com/cometbft/cometbft/crypto"
	cryptoenc "github.com/cometbft/cometbft/crypto/encoding"
	cmtjson "github.com/cometbft/cometbft/libs/json"
	"github.com/cometbft/cometbft/types"
	cmttime "github.com/cometbft/cometbft/types/time"

	"github.com/oortbft/oort/internal/textfile"
)

// New returns the genesis of a chain that starts now, with CometBFT's default parameters and
// room for the validators' key types.
func New(chainID string, validators ...types.GenesisValidator) *types.GenesisDoc {
	genesis := &types.GenesisDoc{
		GenesisTime:     cmttime.Now(),
		ChainID:         chainID,
		InitialHeight:   1,
		ConsensusParams: types.DefaultConsensusParams(),
	}
	allowed := &genesis.ConsensusParams.Validator.PubKeyTypes
	for _, validator := range validators {
		validator.Address = validator.PubKey.Address()
		genesis.Validators = append(genesis.Validators, validator)
		if !slices.Contains(*allowed, validator.PubKey.Type()) {
			*allowed = append(*allowed, validator.PubKey.Type())
		}
	}
	return genesis
}

// Load reads a genesis file, and warns of keys in it that have no effect.
func Load(path string) (genesis *types.GenesisDoc, warnings []string, err error) {
	text, err := textfile.Read(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil, fmt.Errorf("there is no genesis file: copy in the chain's, "+
			"or run \"oort init\" for a new chain (%w)", err)
	} else if err != nil {
		return nil, nil, err
	}
	genesis, warnings, err = decodeGenesis(text)
	if err != nil {
		return nil, nil, fmt.Errorf("%s: %w", path, errors.Join(textfile.LocateJSONError(text, err),
			asErrors(warnings)))
	}
	for i, warning := range warnings {
		warnings[i] = path + ": " + warning
	}
	return genesis, warnings, nil
}

func asErrors(warnings []string) (err error) {
	for _, warning := range warnings {
		err = errors.Join(err, errors.New(warning))
	}
	return err
}

// genesisFile has the fields of both layouts.
type genesisFile struct {
	GenesisTime     string          `json:"genesis_time"`
	ChainID         string          `json:"chain_id"`
	InitialHeight   json.RawMessage `json:"initial_height"`
	ConsensusParams json.RawMessage `json:"consensus_params"`
	Validators      json.RawMessage `json:"validators"`
	AppHash         json.RawMessage `json:"app_hash"`
	AppState        json.RawMessage `json:"app_state"`
	SDK             *struct {
		Params     json.RawMessage `json:"params"`
		Validators json.RawMessage `json:"validators"`
	} `json:"consensus"`
}

func decodeGenesis(text []byte) (genesis *types.GenesisDoc, warnings []string, err error) {
	var file genesisFile
	if err := json.Unmarshal(text, &file); err != nil {
		return nil, nil, err
	}
	genesis, err = file.decode()
	return genesis, unknownGenesisKeys(text, file.SDK != nil), err
}

func (file genesisFile) decode() (*types.GenesisDoc, error) {
	genesis := &types.GenesisDoc{ChainID: file.ChainID, AppState: file.AppState}
	var appHashErr error
	if file.SDK == nil {
		appHashErr = decodeField("app_hash", file.AppHash, &genesis.AppHash)
	} else {
		file.ConsensusParams, file.Validators = file.SDK.Params, file.SDK.Validators
		appHashErr = decodeField("app_hash", file.AppHash, (*[]byte)(&genesis.AppHash)) // base64, not hex
	}
	if err := errors.Join(
		appHashErr,
		decodeTime(file.GenesisTime, &genesis.GenesisTime),
		decodeField("initial_height", file.InitialHeight, &genesis.InitialHeight),
		decodeField("consensus_params", file.ConsensusParams, &genesis.ConsensusParams),
		decodeField("validators", file.Validators, &genesis.Validators),
	); err != nil {
		return nil, err
	}
	return genesis, Complete(genesis)
}

// Complete adds the checks without which CometBFT would panic, or nodes would differ.
func Complete(genesis *types.GenesisDoc) error {
	if genesis.GenesisTime.IsZero() {
		return errors.New("genesis_time is missing: it is the first block's time, so every node needs the same")
	}
	validators := make([]*types.Validator, len(genesis.Validators))
	for i, validator := range genesis.Validators {
		if validator.PubKey == nil {
			return fmt.Errorf("validator %d has no pub_key", i)
		}
		if err := checkPubKey(validator.PubKey); err != nil {
			return fmt.Errorf("validator %d: %w", i, err)
		}
		validators[i] = types.NewValidator(validator.PubKey, validator.Power)
	}
	if err := genesis.ValidateAndComplete(); err != nil {
		return err
	}
	if err := new(types.ValidatorSet).UpdateWithChangeSet(validators); err != nil {
		return fmt.Errorf("validators: %w", err)
	}
	return nil
}

// decodeTime takes any offset, as the Cosmos SDK does, and a space for the T, as date(1) writes it.
func decodeTime(text string, into *time.Time) error {
	text = strings.TrimSpace(text)
	if text == "" {
		return nil
	}
	parsed, err := time.Parse(time.RFC3339Nano, strings.Replace(text, " ", "T", 1))
	if err != nil {
		return fmt.Errorf("genesis_time is %q: write it like 2026-01-02T15:04:05Z", text)
	}
	*into = parsed.UTC()
	return nil
}

// decodeField reads CometBFT's JSON, whose 64-bit numbers are quoted, with or without the quotes.
func decodeField[T any](name string, raw json.RawMessage, into *T) error {
	if len(raw) == 0 || string(raw) == "null" {
		return nil
	}
	decoder := json.NewDecoder(bytes.NewReader(raw))
	decoder.UseNumber()
	var tree any
	err := decoder.Decode(&tree)
	if err == nil {
		raw, err = json.Marshal(quoteNumbers(tree))
	}
	if err == nil {
		err = cmtjson.Unmarshal(raw, into)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	return nil
}

func quoteNumbers(tree any) any {
	switch tree := tree.(type) {
	case json.Number:
		return tree.String()
	case []any:
		for i := range tree {
			tree[i] = quoteNumbers(tree[i])
		}
	case map[string]any:
		for key := range tree {
			tree[key] = quoteNumbers(tree[key])
		}
	}
	return tree
}

// checkPubKey refuses a key of the wrong length, whose Address would panic.
func checkPubKey(key crypto.PubKey) error {
	encoded, err := cryptoenc.PubKeyToProto(key)
	if err == nil {
		_, err = cryptoenc.PubKeyFromProto(encoded)
	}
	return err
}
