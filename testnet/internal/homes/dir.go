package homes

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"syscall"
)

// Lock makes dir if need be, and keeps other supervisors out of it until the file is closed.
func Lock(dir string) (*os.File, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	lock, err := os.Open(dir)
	if err != nil {
		return nil, err
	}
	if err := syscall.Flock(int(lock.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); err != nil {
		_ = lock.Close()
		return nil, fmt.Errorf("a testnet is already running in %s: stop it, or choose another --dir (%w)", dir, err)
	}
	return lock, nil
}

// RequireEmpty allows a directory that is missing, or holds only the file so named.
func RequireEmpty(dir, except string) error {
	entries, err := os.ReadDir(dir)
	for _, entry := range entries {
		if entry.Name() != except {
			return fmt.Errorf("%s already holds other files, such as %s: choose an empty or new --dir", dir, entry.Name())
		}
	}
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}
