package node

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"slices"
	"strings"

	"github.com/cometbft/cometbft/crypto"
	"github.com/cometbft/cometbft/crypto/bls12381"
	"github.com/cometbft/cometbft/crypto/ed25519"
	cryptoenc "github.com/cometbft/cometbft/crypto/encoding"
	"github.com/cometbft/cometbft/crypto/mldsa65"
	"github.com/cometbft/cometbft/crypto/secp256k1"
	"github.com/cometbft/cometbft/crypto/secp256k1eth"
	cmtjson "github.com/cometbft/cometbft/libs/json"
	"github.com/cometbft/cometbft/privval"
	"github.com/cometbft/cometbft/types"
	libp2pcrypto "github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/oortbft/oort/internal/textfile"
)

// CometBFT's own loaders exit the process on a bad file, so these read the same formats.

// PeerID returns the libp2p peer ID of a home's node key.
func PeerID(config *Config) (string, error) {
	key, err := loadNodeKey(config)
	if err != nil {
		return "", err
	}
	public, err := libp2pcrypto.UnmarshalEd25519PublicKey(key.PubKey().Bytes())
	if err != nil {
		return "", err
	}
	id, err := peer.IDFromPublicKey(public)
	return id.String(), err
}

// ValidatorKey returns the public half of a home's validator key.
func ValidatorKey(config *Config) (crypto.PubKey, error) {
	key, err := loadSecretKey(config.PrivValidatorKeyFile())
	if err != nil {
		return nil, err
	}
	return key.PubKey(), nil
}

// InitValidatorKey gives a home a validator key of one of CometBFT's types, unless it has a key.
// InitHome calls it for ed25519.
func InitValidatorKey(config *Config, keyType string) error {
	if exists(config.PrivValidatorKeyFile()) {
		return nil
	}
	key, err := generateKey(keyType)
	if err != nil {
		return err
	}
	// The state goes first: a key without one is taken for a key whose history was lost.
	if !exists(config.PrivValidatorStateFile()) {
		if err := writeJSON(config.PrivValidatorStateFile(), privval.FilePVLastSignState{}); err != nil {
			return err
		}
	}
	return writeJSON(config.PrivValidatorKeyFile(), privval.NewFilePV(key, "", "").Key)
}

func generateKey(keyType string) (crypto.PrivKey, error) {
	switch keyType {
	case ed25519.KeyType:
		return ed25519.GenPrivKey(), nil
	case secp256k1.KeyType:
		return secp256k1.GenPrivKey(), nil
	case secp256k1eth.KeyType:
		return secp256k1eth.GenPrivKey(), nil
	case mldsa65.KeyType:
		return mldsa65.GenPrivKey()
	case bls12381.KeyType:
		if !bls12381.Enabled {
			return nil, errors.New("bls12_381 keys need a binary built with cgo and -tags bls12381")
		}
		return bls12381.GenPrivKey()
	}
	known := slices.Sorted(maps.Keys(types.ABCIPubKeyTypesToNames))
	return nil, fmt.Errorf("%q is not a key type: use one of %s", keyType, strings.Join(known, ", "))
}

type keyFile struct {
	PrivKey crypto.PrivKey `json:"priv_key"`
}

func loadNodeKey(config *Config) (crypto.PrivKey, error) {
	key, err := loadSecretKey(config.NodeKeyFile())
	if err == nil && key.Type() != ed25519.KeyType {
		return nil, fmt.Errorf("%s: a node key must be ed25519, not %s", config.NodeKeyFile(), key.Type())
	}
	return key, err
}

func loadSecretKey(path string) (crypto.PrivKey, error) {
	text, err := textfile.Read(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("a key is missing: restore it, or run \"oort init\" to make a new one (%w)", err)
	} else if err != nil {
		return nil, err
	}
	key, err := decodeSecretKey(text)
	if err != nil {
		return nil, fmt.Errorf("%s does not hold a usable key: %w", path, err)
	}
	return key, nil
}

func decodeSecretKey(text []byte) (key crypto.PrivKey, err error) {
	defer recoverInto(&err) // a key of the wrong length panics
	var file keyFile
	if err := cmtjson.Unmarshal(text, &file); err != nil {
		return nil, locateJSONError(text, err)
	}
	if file.PrivKey == nil {
		return nil, errors.New("priv_key is missing")
	}
	probe := []byte("oort key check")
	signature, err := file.PrivKey.Sign(probe)
	if err != nil || !file.PrivKey.PubKey().VerifySignature(probe, signature) {
		return nil, errors.New("priv_key is damaged")
	}
	return file.PrivKey, nil
}

// checkPubKey refuses a key of the wrong length, whose Address would panic.
func checkPubKey(key crypto.PubKey) error {
	encoded, err := cryptoenc.PubKeyToProto(key)
	if err == nil {
		_, err = cryptoenc.PubKeyFromProto(encoded)
	}
	return err
}

func loadFileSigner(config *Config) (*privval.FilePV, error) {
	key, err := loadSecretKey(config.PrivValidatorKeyFile())
	if err != nil {
		return nil, err
	}
	path := config.PrivValidatorStateFile()
	text, err := textfile.Read(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%s is missing, and it is what stops this validator from signing twice: restore it, "+
			`or write {"height":"H","round":0,"step":0} there, with H past any height that the key may have signed`, path)
	} else if err != nil {
		return nil, err
	}
	var last privval.FilePVLastSignState
	if err := cmtjson.Unmarshal(text, &last); err != nil {
		return nil, fmt.Errorf("%s: %w", path, locateJSONError(text, err))
	}
	if last.SignBytes != nil && last.Signature == nil {
		return nil, fmt.Errorf("%s has signbytes but no signature: restore it", path)
	}
	signer := privval.NewFilePV(key, config.PrivValidatorKeyFile(), path)
	state := &signer.LastSignState
	state.Height, state.Round, state.Step = last.Height, last.Round, last.Step
	state.Signature, state.SignBytes = last.Signature, last.SignBytes
	return signer, nil
}

// recoverInto, deferred, turns a panic of CometBFT's into an error.
func recoverInto(err *error) {
	if cause := recover(); cause != nil {
		*err = fmt.Errorf("%v", cause)
	}
}
