// Package delayline puts a fixed delay on loopback TCP connections, for tests of a slow node.
package delayline

import (
	"context"
	"fmt"
	"net"
	"strings"
	"time"
)

const (
	chunkBytes   = 32 << 10
	chunksQueued = 1024
)

// Before listens on a free loopback port until the context ends, and passes connections on to a
// multiaddr of the form /ip4/HOST/tcp/PORT/p2p/ID, later by delay each way. It returns the multiaddr
// to dial instead.
func Before(ctx context.Context, target string, delay time.Duration) (string, error) {
	parts := strings.Split(target, "/")
	if len(parts) != 7 || parts[1] != "ip4" || parts[3] != "tcp" {
		return "", fmt.Errorf("%s is not of the form /ip4/HOST/tcp/PORT/p2p/ID", target)
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return "", err
	}
	context.AfterFunc(ctx, func() { _ = listener.Close() })
	go func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			far, err := net.Dial("tcp", net.JoinHostPort(parts[2], parts[4]))
			if err != nil {
				_ = near.Close()
				continue
			}
			go carry(near, far, delay)
			go carry(far, near, delay)
		}
	}()
	return fmt.Sprintf("/ip4/127.0.0.1/tcp/%d/p2p/%s", listener.Addr().(*net.TCPAddr).Port, parts[6]), nil
}

type chunk struct {
	data []byte
	due  time.Time
}

// carry closes to once from has ended, which in turn ends the other direction.
func carry(from, to net.Conn, delay time.Duration) {
	defer to.Close()
	line := make(chan chunk, chunksQueued)
	go func() {
		defer close(line)
		buffer := make([]byte, chunkBytes)
		for {
			n, err := from.Read(buffer)
			if line <- (chunk{append([]byte(nil), buffer[:n]...), time.Now().Add(delay)}); err != nil {
				return
			}
		}
	}()
	for next := range line {
		time.Sleep(time.Until(next.due))
		_, _ = to.Write(next.data) // a broken connection shows as the end of the other direction
	}
}
