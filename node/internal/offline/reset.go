package offline

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/cometbft/cometbft/crypto/ed25519"

	"github.com/oortbft/oort/node/internal/datadir"
	"github.com/oortbft/oort/node/internal/keys"
	"github.com/oortbft/oort/node/internal/settings"
)

// whileLocked runs change on a stopped node's home.
func whileLocked(config *settings.Config, change func() error) error {
	data, err := datadir.Lock(config)
	if err != nil {
		return err
	}
	return errors.Join(change(), data.Close())
}

// UnsafeResetAll is node.UnsafeResetAll.
func UnsafeResetAll(config *settings.Config) error {
	dir, err := filepath.Abs(config.DataDir())
	if err != nil {
		return err
	}
	for _, kept := range []string{
		config.File(), config.GenesisFile(), config.NodeKeyFile(), config.PrivValidatorKeyFile(),
	} {
		if path, err := filepath.Abs(kept); err != nil || strings.HasPrefix(path, strings.TrimSuffix(dir, "/")+"/") {
			return fmt.Errorf("%s lies in the data directory, which would be emptied: give db_dir a folder of its own",
				kept)
		}
	}
	return whileLocked(config, func() error {
		entries, err := os.ReadDir(dir)
		for _, entry := range entries {
			if err == nil && entry.Name() != datadir.LockFile {
				err = os.RemoveAll(filepath.Join(dir, entry.Name()))
			}
		}
		if err != nil {
			return err
		}
		return keys.ForgetSignatures(config)
	})
}

// ResetState is node.ResetState. The consensus log stays, since it holds the validator's lock.
func ResetState(config *settings.Config) error {
	return whileLocked(config, func() (err error) {
		for _, name := range datadir.Databases {
			err = errors.Join(err, os.RemoveAll(settings.DataFile(config, name+".db")))
		}
		for _, name := range []string{"cs.wal", datadir.FormatFile} {
			err = errors.Join(err, os.RemoveAll(settings.DataFile(config, name)))
		}
		return err
	})
}

// UnsafeResetValidator is node.UnsafeResetValidator.
func UnsafeResetValidator(config *settings.Config) error {
	return whileLocked(config, func() error {
		if err := keys.ForgetSignatures(config); err != nil {
			return err
		}
		if err := os.RemoveAll(settings.DataFile(config, datadir.LogFile)); err != nil {
			return err
		}
		return keys.InitValidatorKey(config, ed25519.KeyType)
	})
}
