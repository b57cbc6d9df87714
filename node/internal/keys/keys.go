// Package keys makes and reads a home's key files. They are in CometBFT's formats, but its own loaders
// exit the process on a bad file.
package keys

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"slices"
	"strings"

	"github.com/cometbft/cometbft/crypto"
	"github.com/cometbft/cometbft/crypto/bls12381"
	"github.com/cometbft/cometbft/crypto/ed25519"
	"github.com/cometbft/cometbft/crypto/mldsa65"
	"github.com/cometbft/cometbft/crypto/secp256k1"
	"github.com/cometbft/cometbft/crypto/secp256k1eth"
	cmtjson "github.com/cometbft/cometbft/libs/json"
	cmtlog "github.com/cometbft/cometbft/libs/log"
	"github.com/cometbft/cometbft/privval"
	"github.com/cometbft/cometbft/types"
	libp2pcrypto "github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/oortbft/oort/internal/panics"
	"github.com/oortbft/oort/internal/textfile"
	"github.com/oortbft/oort/node/internal/settings"
)

// PeerID returns the libp2p peer ID of a home's node key.
func PeerID(config *settings.Config) (string, error) {
	key, err := LoadNodeKey(config)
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
func ValidatorKey(config *settings.Config) (crypto.PubKey, error) {
	key, err := loadSecretKey(config.PrivValidatorKeyFile())
	if err != nil {
		return nil, err
	}
	return key.PubKey(), nil
}

// InitValidatorKey gives a home a validator key of one of CometBFT's types, unless it has a key.
func InitValidatorKey(config *settings.Config, keyType string) error {
	if textfile.Exists(config.PrivValidatorKeyFile()) {
		return nil
	}
	key, err := generateKey(keyType)
	if err != nil {
		return err
	}
	// The state goes first: a key without one is taken for a key whose history was lost.
	if !textfile.Exists(config.PrivValidatorStateFile()) {
		if err := textfile.WriteJSON(config.PrivValidatorStateFile(), privval.FilePVLastSignState{}); err != nil {
			return err
		}
	}
	return textfile.WriteJSON(config.PrivValidatorKeyFile(), privval.NewFilePV(key, "", "").Key)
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

// LoadNodeKey reads the key behind the node's peer ID.
func LoadNodeKey(config *settings.Config) (crypto.PrivKey, error) {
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
	defer panics.Into(&err) // a key of the wrong length panics
	var file keyFile
	if err := cmtjson.Unmarshal(text, &file); err != nil {
		return nil, textfile.LocateJSONError(text, err)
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

// LoadFileSigner reads the validator's key, and the record of what it last signed.
func LoadFileSigner(config *settings.Config) (*privval.FilePV, error) {
	key, err := loadSecretKey(config.PrivValidatorKeyFile())
	if err != nil {
		return nil, err
	}
	path := config.PrivValidatorStateFile()
	text, err := textfile.Read(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%s is missing, and it is what stops this validator from signing twice: restore it, "+
			`or write {"height":"H","round":0,"step":0} there, with H past any height that the key may have `+
			`signed`, path)
	} else if err != nil {
		return nil, err
	}
	var last privval.FilePVLastSignState
	if err := cmtjson.Unmarshal(text, &last); err != nil {
		return nil, fmt.Errorf("%s: %w", path, textfile.LocateJSONError(text, err))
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

// InitNodeKey gives a home a node key, and fails if it has one.
func InitNodeKey(config *settings.Config) error {
	if textfile.Exists(config.NodeKeyFile()) {
		return fmt.Errorf("%s exists: delete it first if the node is to have another ID", config.NodeKeyFile())
	}
	return textfile.WriteJSON(config.NodeKeyFile(), keyFile{ed25519.GenPrivKey()})
}

// ForgetSignatures empties the record of what the validator has signed.
func ForgetSignatures(config *settings.Config) error {
	return textfile.WriteJSON(config.PrivValidatorStateFile(), privval.FilePVLastSignState{})
}

// Protect closes key files that others could read.
func Protect(config *settings.Config, logger cmtlog.Logger) {
	for _, path := range []string{
		config.NodeKeyFile(), config.PrivValidatorKeyFile(), config.PrivValidatorStateFile(),
	} {
		info, err := os.Stat(path)
		if err == nil && info.Mode().Perm()&0o077 != 0 {
			err = os.Chmod(path, info.Mode().Perm()&0o700)
			if err == nil {
				logger.Info("made a secret readable by its owner alone", "file", path)
			}
		}
		if err != nil && !errors.Is(err, os.ErrNotExist) {
			logger.Warn("other users may be able to read a secret", "err", err)
		}
	}
}
