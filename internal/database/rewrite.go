package database

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	dbm "github.com/cometbft/cometbft-db"
)

const (
	rewriteBuffer  = 4 << 20
	replacedSuffix = ".replaced"
)

// Rewrite replaces the closed database dir/name.db with a new one of backend, which fill writes. If it
// fails or is interrupted, the old one stays.
func Rewrite(name, dir string, backend dbm.BackendType, fill func(from, to dbm.DB) error) error {
	path, draft := filepath.Join(dir, name+".db"), filepath.Join(dir, name+".draft.db")
	if err := os.RemoveAll(draft); err != nil {
		return err
	}
	from, err := Open(name, dir, backend, rewriteBuffer)
	if err != nil {
		return err
	}
	to, err := Open(name+".draft", dir, backend, rewriteBuffer)
	if err == nil {
		err = errors.Join(fill(from, to), Sync(to), to.Close(), syncDir(draft))
	}
	err = errors.Join(err, from.Close(), os.RemoveAll(path+replacedSuffix))
	if err != nil {
		return errors.Join(err, os.RemoveAll(draft))
	}
	if err := os.Rename(path, path+replacedSuffix); err != nil {
		return err
	}
	if err := os.Rename(draft, path); err != nil {
		return errors.Join(err, undoHalfReplacement(path))
	}
	// Otherwise a power cut could keep the deletion and lose the renames.
	if err := syncDir(dir); err != nil {
		return err
	}
	return os.RemoveAll(path + replacedSuffix)
}

func syncDir(path string) error {
	dir, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}

// undoHalfReplacement puts back a database that Rewrite had moved aside when it was interrupted.
func undoHalfReplacement(path string) error {
	if _, err := os.Lstat(path); errors.Is(err, fs.ErrNotExist) {
		if err := os.Rename(path+replacedSuffix, path); !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return nil
}

// Copy writes the entries of from that keep accepts, or all if it is nil.
func Copy(ctx context.Context, from, to dbm.DB, keep func(key, value []byte) bool) error {
	entries, err := from.Iterator(nil, nil)
	if err != nil {
		return err
	}
	defer entries.Close()
	out := Piecemeal{DB: to}
	for ; entries.Valid() && out.err == nil && ctx.Err() == nil; entries.Next() {
		if key, value := entries.Key(), entries.Value(); keep == nil || keep(key, value) {
			out.Set(key, clone(value))
		}
	}
	return errors.Join(out.Flush(), entries.Error(), ctx.Err())
}

// Sync makes every earlier write durable, as any one synced write does.
func Sync(db dbm.DB) error { return db.DeleteSync([]byte("sync")) }
