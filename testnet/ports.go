package testnet

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net"

	"github.com/oortbft/oort/internal/ports"
)

// UsualBasePort gives node 0 the ports that CometBFT's tools expect.
const UsualBasePort = 26656

// Each node has ten ports, laid out as CometBFT's defaults are.
const (
	portsPerNode    = 10
	p2pOffset       = 0
	rpcOffset       = 1
	appOffset       = 2
	metricsOffset   = 4
	pprofOffset     = 5
	spareOffset     = 6
	dashboardOffset = 9 // among node 0's
)

// Ranges are drawn from below the ports that the kernel gives to outgoing connections, one of
// which could otherwise take a node's port while it is down.
const (
	firstSpare  = 10000
	spareWidth  = portsPerNode * MaxNodes
	spareRanges = (UsualBasePort - firstSpare) / spareWidth
)

func hostPort(port int) string { return ports.Address(port) }

// claimPorts checks that a range is free and returns the dashboard's listener, whose port keeps
// other testnets out of the range.
func claimPorts(l layout) (net.Listener, error) {
	base, size, offsets := l.BasePort, l.Size(), []int{p2pOffset, rpcOffset}
	if l.AppCommand != "" {
		offsets = append(offsets, appOffset)
	}
	if last := 65536 - size*portsPerNode; base < 1 || base > last {
		return nil, fmt.Errorf("--base-port must be between 1 and %d for %d nodes", last, size)
	}
	busy := func(port int, err error) error {
		return fmt.Errorf("port %d is not free: stop what uses it, or choose another --base-port (%w)", port, err)
	}
	dashboard, err := net.Listen("tcp4", hostPort(base+dashboardOffset))
	if err != nil {
		return nil, busy(base+dashboardOffset, err)
	}
	for node := range size {
		for _, offset := range offsets {
			port := base + node*portsPerNode + offset
			if err := ports.Probe(port); err != nil {
				_ = dashboard.Close()
				return nil, busy(port, err)
			}
		}
	}
	return dashboard, nil
}

// findPorts claims the preferred range if there is one and it is free, or else any other.
func findPorts(l layout) (int, net.Listener, error) {
	bases := []int{l.BasePort}
	for _, spare := range rand.Perm(spareRanges) {
		bases = append(bases, firstSpare+spare*spareWidth)
	}
	for _, l.BasePort = range bases {
		if dashboard, err := claimPorts(l); err == nil {
			return l.BasePort, dashboard, nil
		}
	}
	return 0, nil, errors.New("found no free range of ports on 127.0.0.1: name one with --base-port")
}
