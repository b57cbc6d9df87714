package p2p

import (
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"time"

	manet "github.com/multiformats/go-multiaddr/net"
	"github.com/stretchr/testify/require"
)

// A path is a TCP proxy between two nodes. A connection that a cut touches stays open and silent
// for good, which is the worst that a kernel's retransmission timer can do.
type path struct {
	// delay is one way, and perByte the time that each byte takes.
	delay, perByte atomic.Int64
	// era is odd during a cut.
	era   atomic.Int64
	dials atomic.Int64
	// Connections up to the stalled'th deliver nothing until that is zero again, and lose nothing.
	stalled atomic.Int64
	// oneWay leaves what flows back to the dialler out of a stall.
	oneWay bool
}

func (p *path) cut()  { p.era.Add(1) }
func (p *path) heal() { p.era.Add(1) }

// join lets each node dial the other, through one path.
func join(a, b *testNode) *path {
	p := &path{}
	p.lead(a, b)
	p.lead(b, a)
	return p
}

// lead gives from an address for to.
func (p *path) lead(from, to *testNode) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(from.t, err)
	_, target, err := manet.DialArgs(to.host.Addrs()[0])
	require.NoError(from.t, err)
	ctx := from.t.Context()
	from.t.Cleanup(func() { listener.Close() })
	go func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			number := p.dials.Add(1)
			go func() {
				defer near.Close()
				era := p.era.Load()
				if era%2 == 0 {
					far, err := net.Dial("tcp", target)
					if err != nil {
						return
					}
					defer far.Close()
					var directions sync.WaitGroup
					directions.Go(func() { p.carry(near, far, era, func() bool { return number <= p.stalled.Load() }) })
					directions.Go(func() { p.carry(far, near, era, func() bool { return number <= p.stalled.Load() && !p.oneWay }) })
					directions.Wait()
					if p.era.Load() == era {
						return
					}
				}
				<-ctx.Done()
			}()
		}
	}()
	port := listener.Addr().(*net.TCPAddr).Port
	require.NoError(from.t, from.AddPeers([]string{fmt.Sprintf("/ip4/127.0.0.1/tcp/%d/p2p/%s", port, to.ID())}))
}

func (p *path) carry(from, to net.Conn, era int64, stalled func() bool) {
	type packet struct {
		data []byte
		due  time.Time
	}
	packets := make(chan packet, 1024)
	go func() {
		defer close(packets)
		for {
			data := make([]byte, 4096)
			n, err := from.Read(data)
			packets <- packet{data[:n], time.Now().Add(time.Duration(p.delay.Load()))}
			if err != nil {
				return
			}
		}
	}()
	// free is when the wire can take the next packet. Going by it makes up for a sleep that ran over.
	var free time.Time
	for next := range packets {
		if free.Before(next.due) {
			free = next.due
		}
		free = free.Add(time.Duration(p.perByte.Load() * int64(len(next.data))))
		time.Sleep(time.Until(free))
		for stalled() {
			time.Sleep(time.Millisecond)
		}
		if p.era.Load() == era {
			_, _ = to.Write(next.data)
		}
	}
	if p.era.Load() == era {
		to.Close()
	}
}
