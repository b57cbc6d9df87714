package node

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/cometbft/cometbft/crypto/ed25519"
	"github.com/cometbft/cometbft/privval"
)

// whileLocked runs change on a stopped node's home.
func whileLocked(config *Config, change func() error) error {
	data, err := lockDataDir(config)
	if err != nil {
		return err
	}
	return errors.Join(change(), data.close())
}

// UnsafeResetAll empties a stopped node's data directory and forgets what its validator has signed.
// On a chain that goes on, that validator may then sign twice. Keys and settings stay.
func UnsafeResetAll(config *Config) error {
	dir, err := filepath.Abs(config.DataDir())
	if err != nil {
		return err
	}
	for _, kept := range []string{config.File(), config.GenesisFile(), config.NodeKeyFile(), config.PrivValidatorKeyFile()} {
		if path, err := filepath.Abs(kept); err != nil || strings.HasPrefix(path, strings.TrimSuffix(dir, "/")+"/") {
			return fmt.Errorf("%s lies in the data directory, which would be emptied: give db_dir a folder of its own", kept)
		}
	}
	return whileLocked(config, func() error {
		entries, err := os.ReadDir(dir)
		for _, entry := range entries {
			if err == nil && entry.Name() != lockFile {
				err = os.RemoveAll(filepath.Join(dir, entry.Name()))
			}
		}
		if err != nil {
			return err
		}
		return forgetSignatures(config)
	})
}

// ResetState deletes a stopped node's blocks, state, index and logs, and the built-in application's
// data. What the validator has signed stays, so the node may sync the same chain again.
func ResetState(config *Config) error {
	return whileLocked(config, func() (err error) {
		for _, name := range databaseNames {
			err = errors.Join(err, os.RemoveAll(config.dataFile(name+".db")))
		}
		for _, name := range []string{walFile, "cs.wal", formatFile} {
			err = errors.Join(err, os.RemoveAll(config.dataFile(name)))
		}
		return err
	})
}

// UnsafeResetValidator forgets what a stopped node's validator has signed, and makes a key if it has none.
// On a chain that goes on, that validator may then sign twice.
func UnsafeResetValidator(config *Config) error {
	return whileLocked(config, func() error {
		if err := forgetSignatures(config); err != nil {
			return err
		}
		return InitValidatorKey(config, ed25519.KeyType)
	})
}

func forgetSignatures(config *Config) error {
	return writeJSON(config.PrivValidatorStateFile(), privval.FilePVLastSignState{})
}
