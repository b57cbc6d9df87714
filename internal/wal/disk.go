package wal

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
)

// A Disk holds the one file of a log. The simulator has one that loses unsynced writes.
type Disk interface {
	// Name says where the file is, for error messages.
	Name() string
	// Open returns the file, made empty if there was none.
	Open() (File, error)
}

// A File is the part of *os.File that a log needs.
type File interface {
	io.ReaderAt
	io.WriterAt
	io.Seeker
	io.Closer
	Truncate(size int64) error
	Sync() error
}

// Path is a Disk that keeps the log in a real file, readable by its owner alone: it holds the
// seeds of this validator's coins.
type Path string

// Name returns the path.
func (p Path) Name() string { return string(p) }

// Open makes the file and its folder if need be.
func (p Path) Open() (File, error) {
	folder := filepath.Dir(string(p))
	if err := os.MkdirAll(folder, 0o700); err != nil {
		return nil, err
	}
	_, statErr := os.Stat(string(p))
	file, err := os.OpenFile(string(p), os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return nil, err
	}
	if errors.Is(statErr, fs.ErrNotExist) {
		// A new file survives a power cut only once the entries that lead to it do.
		if err := errors.Join(syncFolder(folder), syncFolder(filepath.Dir(folder))); err != nil {
			return nil, errors.Join(err, file.Close())
		}
	}
	return file, nil
}

func syncFolder(path string) error {
	folder, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(folder.Sync(), folder.Close())
}
