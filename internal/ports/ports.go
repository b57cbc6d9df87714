// Package ports hands out loopback ports that are bound only later, or more than once.
//
// A port that the kernel picked is anybody's as soon as it is closed: the next listener's, or an outgoing
// connection's. These lie below the kernel's range and above the testnets', in blocks whose last port is
// listened on for as long as the block is reserved. That keeps other processes out, and ends with this one.
package ports

import (
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"strconv"
	"syscall"
)

// Run is how many ports a reservation has, counting from the one that is returned.
const Run = 3

const (
	first     = 27000
	end       = 32768
	blockSize = Run + 1
)

// Reserve returns the first of Run free ports, which are the caller's until it closes the lock.
func Reserve() (port int, lock io.Closer, err error) {
	// A random order makes it rare that a port is given out again while its last users still dial it.
	for _, block := range rand.Perm((end - first) / blockSize) {
		port = first + block*blockSize
		if lock, err = reserve(port); err == nil {
			return port, lock, nil
		}
	}
	return 0, nil, errors.Join(errors.New("every spare port on 127.0.0.1 is taken"), err)
}

func reserve(port int) (io.Closer, error) {
	lock, err := net.Listen("tcp4", Address(port+Run))
	if err != nil {
		return nil, err
	}
	for offset := range Run {
		if err := Probe(port + offset); err != nil {
			return nil, errors.Join(err, lock.Close())
		}
	}
	return lock, nil
}

// A Test is what For needs of a testing.TB.
type Test interface {
	Cleanup(func())
	Fatal(...any)
}

// For reserves ports until a test, and the cleanups that it registers from now on, have ended.
func For(t Test) int {
	port, lock, err := Reserve()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = lock.Close() })
	return port
}

// Address is a loopback port as host:port.
func Address(port int) string { return net.JoinHostPort("127.0.0.1", strconv.Itoa(port)) }

// Probe says why a loopback port cannot be listened on. No child is started meanwhile, as its copy of the
// socket would keep the port busy for a moment.
func Probe(port int) error {
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	socket, err := syscall.Socket(syscall.AF_INET, syscall.SOCK_STREAM, 0)
	if err != nil {
		return err
	}
	defer syscall.Close(socket)
	if err := syscall.SetsockoptInt(socket, syscall.SOL_SOCKET, syscall.SO_REUSEADDR, 1); err != nil {
		return err
	}
	return syscall.Bind(socket, &syscall.SockaddrInet4{Port: port, Addr: [4]byte{127, 0, 0, 1}})
}
