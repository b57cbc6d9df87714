//go:build linux && (amd64 || arm64)

package disk

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Supported says whether this system has disk faults.
const Supported = true

// The kernel's seccomp_notif and seccomp_notif_resp.
type (
	notice struct {
		id        uint64
		thread, _ uint32
		call, _   uint32
		_         uint64
		args      [6]uint64
	}
	response struct {
		id    uint64
		_     int64
		errno int32
		flags uint32
	}
)

// Offsets into the kernel's seccomp_data.
const callOffset, archOffset, argsOffset = 0, 4, 16

// Only amd64 has these calls, which take no directory.
const legacyOpen, legacyRename = 2, 82

// Start starts a process on the disk, with all that it starts in turn.
func (d *Disk) Start(cmd *exec.Cmd) error {
	if err := d.syncAll(); err != nil {
		return err
	}
	started := make(chan error)
	go func() {
		// A filter binds one thread and its children for good. Left locked, the thread ends with this goroutine.
		runtime.LockOSThread()
		listener, err := installFilter()
		if err != nil {
			started <- fmt.Errorf("disk faults need seccomp notifications, from Linux 5.8 on: %w", err)
			return
		}
		go d.serve(listener)
		started <- cmd.Start()
	}()
	return <-started
}

func installFilter() (*os.File, error) {
	if err := unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0); err != nil {
		return nil, err
	}
	rules := filter()
	program := &unix.SockFprog{Len: uint16(len(rules)), Filter: &rules[0]}
	fd, _, errno := unix.Syscall(unix.SYS_SECCOMP, unix.SECCOMP_SET_MODE_FILTER, unix.SECCOMP_FILTER_FLAG_NEW_LISTENER,
		uintptr(unsafe.Pointer(program)))
	if errno != 0 {
		return nil, errno
	}
	return os.NewFile(fd, "seccomp"), nil
}

// filter picks out syncs, renames, and opens for synchronous writing. All else runs at full speed.
func filter() []unix.SockFilter {
	load := func(offset uint32) unix.SockFilter {
		return unix.SockFilter{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_ABS, K: offset}
	}
	skip := func(test uint16, value uint32, ifSo, ifNot uint8) unix.SockFilter {
		return unix.SockFilter{Code: unix.BPF_JMP | test, K: value, Jt: ifSo, Jf: ifNot}
	}
	allow := unix.SockFilter{Code: unix.BPF_RET, K: unix.SECCOMP_RET_ALLOW}
	notify := unix.SockFilter{Code: unix.BPF_RET, K: unix.SECCOMP_RET_USER_NOTIF}

	arch, flagsArg := uint32(unix.AUDIT_ARCH_AARCH64), map[uint32]uint32{unix.SYS_OPENAT: 2}
	calls := []uint32{
		unix.SYS_FSYNC, unix.SYS_FDATASYNC, unix.SYS_MSYNC, unix.SYS_SYNC, unix.SYS_SYNCFS,
		unix.SYS_RENAMEAT, unix.SYS_RENAMEAT2,
	}
	if runtime.GOARCH == "amd64" {
		arch, flagsArg[legacyOpen], calls = unix.AUDIT_ARCH_X86_64, 1, append(calls, legacyRename)
	}
	rules := []unix.SockFilter{load(archOffset), skip(unix.BPF_JEQ, arch, 1, 0), allow, load(callOffset)}
	for _, call := range calls {
		rules = append(rules, skip(unix.BPF_JEQ, call, 0, 1), notify)
	}
	for open, arg := range flagsArg {
		rules = append(rules, skip(unix.BPF_JEQ, open, 0, 4), load(argsOffset+8*arg),
			skip(unix.BPF_JSET, unix.O_DSYNC, 0, 1), notify, allow)
	}
	return append(rules, allow)
}

// serve ends once no process has the filter.
func (d *Disk) serve(listener *os.File) {
	defer listener.Close()
	for {
		ready := []unix.PollFd{{Fd: int32(listener.Fd()), Events: unix.POLLIN}}
		if _, err := unix.Poll(ready, -1); errors.Is(err, unix.EINTR) {
			continue
		} else if err != nil || ready[0].Revents&unix.POLLHUP != 0 {
			return
		}
		var n notice
		if ioctl(listener, unix.SECCOMP_IOCTL_NOTIF_RECV, unsafe.Pointer(&n)) {
			go func() {
				answer := response{id: n.id, errno: -int32(d.handle(n))}
				if answer.errno == 0 {
					answer.flags = unix.SECCOMP_USER_NOTIF_FLAG_CONTINUE
				}
				ioctl(listener, unix.SECCOMP_IOCTL_NOTIF_SEND, unsafe.Pointer(&answer))
			}()
		}
	}
}

// ioctl fails if the caller has ended, or was interrupted and will call again.
func ioctl(listener *os.File, request uintptr, arg unsafe.Pointer) bool {
	errno := unix.EBADF
	if conn, err := listener.SyscallConn(); err == nil {
		_ = conn.Control(func(fd uintptr) {
			for errno = unix.EINTR; errno == unix.EINTR; {
				_, _, errno = unix.Syscall(unix.SYS_IOCTL, fd, request, uintptr(arg))
			}
		})
	}
	return errno == 0
}

func (d *Disk) handle(n notice) unix.Errno {
	switch n.call {
	case unix.SYS_FSYNC, unix.SYS_FDATASYNC:
		return d.sync(n.descriptor(int32(n.args[0])))
	case unix.SYS_MSYNC, unix.SYS_SYNC, unix.SYS_SYNCFS:
		return d.sync("")
	case unix.SYS_OPENAT:
		d.openSynchronous(n.path(int32(n.args[0]), n.args[1]))
	case unix.SYS_RENAMEAT, unix.SYS_RENAMEAT2:
		d.rename(n.path(int32(n.args[0]), n.args[1]))
	case legacyOpen:
		d.openSynchronous(n.path(unix.AT_FDCWD, n.args[0]))
	case legacyRename:
		d.rename(n.path(unix.AT_FDCWD, n.args[0]))
	}
	return 0
}

// descriptor is a name under which this process can reach one of the caller's open files.
func (n notice) descriptor(fd int32) string {
	if fd == unix.AT_FDCWD {
		return fmt.Sprintf("/proc/%d/cwd", n.thread)
	}
	return fmt.Sprintf("/proc/%d/fd/%d", n.thread, fd)
}

// path reads a path out of the caller's memory, and resolves it. It is empty if the caller has ended.
func (n notice) path(directory int32, address uint64) string {
	memory, err := os.Open(fmt.Sprintf("/proc/%d/mem", n.thread))
	if err != nil {
		return ""
	}
	defer memory.Close()
	text := make([]byte, unix.PathMax)
	_, _ = memory.ReadAt(text, int64(address)) // the read may run past the mapping, once it has the path
	text, _, _ = bytes.Cut(text, []byte{0})
	folder, name := filepath.Split(string(text))
	if !filepath.IsAbs(folder) {
		folder = n.descriptor(directory) + "/" + folder
	}
	folder, _ = filepath.EvalSymlinks(folder)
	return filepath.Join(folder, name)
}

// birth is when a file was made, or zero if its file system does not say.
func birth(path string) int64 {
	var stat unix.Statx_t
	if unix.Statx(unix.AT_FDCWD, path, 0, unix.STATX_BTIME, &stat) != nil || stat.Mask&unix.STATX_BTIME == 0 {
		return 0
	}
	return stat.Btime.Sec*1e9 + int64(stat.Btime.Nsec)
}
