// Package disk makes a directory's disk slow, full or forgetful for processes that know nothing of
// it. It needs no root: the kernel stops them at each sync, and asks this process what to do.
package disk

import (
	"errors"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"sync"
	"syscall"
	"time"
)

// allOfIt is the durable length of a file whose every write is synchronous.
const allOfIt = math.MaxInt64

// A Disk holds one directory. Its methods may be called concurrently.
type Disk struct {
	root, spared string

	mu    sync.Mutex
	delay time.Duration
	full  bool
	// durable gives, for each file, the length at its last sync.
	durable map[identity]int64
	// synchronous holds the paths that were opened with O_SYNC or O_DSYNC.
	synchronous map[string]bool
}

// New watches root, apart from its folder spared, which other programs write to.
func New(root, spared string) *Disk {
	// Processes name their files by what the kernel makes of the path.
	if resolved, err := filepath.EvalSymlinks(root); err == nil {
		root = resolved
	}
	return &Disk{
		root: root, spared: filepath.Join(root, spared), durable: map[identity]int64{}, synchronous: map[string]bool{},
	}
}

// Set makes each sync take delay longer and, if full, fail with ENOSPC.
func (d *Disk) Set(delay time.Duration, full bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.delay, d.full = delay, full
}

// CutPower takes from each file what was appended since its last sync. The processes must have ended.
func (d *Disk) CutPower() error {
	return d.eachFile(func(path string, info fs.FileInfo) error {
		if length := d.durable[identify(path, info)]; length < info.Size() && !d.synchronous[path] {
			return os.Truncate(path, length)
		}
		return nil
	})
}

func (d *Disk) syncAll() error {
	return d.eachFile(func(path string, info fs.FileInfo) error {
		d.durable[identify(path, info)] = info.Size()
		return nil
	})
}

func (d *Disk) eachFile(visit func(path string, info fs.FileInfo) error) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	return filepath.Walk(d.root, func(path string, info fs.FileInfo, err error) error {
		switch {
		case errors.Is(err, fs.ErrNotExist):
			return nil
		case path == d.spared:
			return filepath.SkipDir
		case err != nil || !info.Mode().IsRegular():
			return err
		}
		return visit(path, info)
	})
}

// sync does for the file at path what a process is about to ask of the kernel, or for all if it is empty.
func (d *Disk) sync(path string) syscall.Errno {
	d.mu.Lock()
	delay := d.delay
	d.mu.Unlock()
	time.Sleep(delay)
	if path == "" {
		_ = d.syncAll() // a file that cannot be examined cannot be cut either
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.full {
		return syscall.ENOSPC
	}
	if info, err := os.Stat(path); err == nil {
		d.durable[identify(path, info)] = info.Size()
	}
	return 0
}

func (d *Disk) openSynchronous(path string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.synchronous[path] = true
}

// rename lets a synchronous file stay one under its next name.
func (d *Disk) rename(path string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if info, err := os.Stat(path); err == nil && d.synchronous[path] {
		d.durable[identify(path, info)] = allOfIt
		delete(d.synchronous, path)
	}
}

// An identity follows a file through renames. An inode alone is soon given to another file.
type identity struct {
	inode uint64
	born  int64
}

func identify(path string, info fs.FileInfo) identity {
	return identity{info.Sys().(*syscall.Stat_t).Ino, birth(path)}
}
