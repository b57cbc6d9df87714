package rpc

import (
	"errors"
	"io/fs"
	"net"
	"os"
	"strings"
	"syscall"
	"time"
)

// ClearDeadSockets removes the Unix sockets that a killed node left at its addresses. One that is
// listened on, and any other kind of file, stays for the listener to complain of.
func ClearDeadSockets(addresses []string) {
	for _, address := range addresses {
		path, isUnix := strings.CutPrefix(address, "unix://")
		if info, err := os.Lstat(path); !isUnix || err != nil || info.Mode().Type() != fs.ModeSocket {
			continue
		}
		if conn, err := net.DialTimeout("unix", path, time.Second); err == nil {
			_ = conn.Close()
		} else if errors.Is(err, syscall.ECONNREFUSED) {
			_ = os.Remove(path)
		}
	}
}
