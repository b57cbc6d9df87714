// Package portrange finds a testnet its loopback ports: ten for each node, laid out as CometBFT's defaults are.
package portrange

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net"

	"github.com/oortbft/oort/internal/ports"
)

// A Use is a port's place among its node's.
type Use int

// The uses.
const (
	P2P       Use = 0
	RPC       Use = 1
	App       Use = 2
	Metrics   Use = 4
	Profile   Use = 5
	Spare     Use = 6
	Dashboard Use = 9 // among node 0's
)

const (
	perNode = 10
	// Ranges are drawn from below the ports that the kernel gives to outgoing connections, one of which
	// could otherwise take a node's port while it is down. They end before CometBFT's usual ports.
	firstDrawn, endOfDrawn = 10000, 26656
	drawnWidth             = 32 * perNode
)

// A Range is the ports of some nodes, from Base.
type Range struct {
	Base, Nodes int
	// Apps says that applications will listen too.
	Apps bool
}

// Port is one of a node's.
func (r Range) Port(node int, use Use) int { return r.Base + node*perNode + int(use) }

// Address is that port as host:port.
func (r Range) Address(node int, use Use) string { return ports.Address(r.Port(node, use)) }

// Claim checks that the range is free and returns the dashboard's listener, whose port keeps other
// testnets out of the range.
func (r Range) Claim() (net.Listener, error) {
	if last := 65536 - r.Nodes*perNode; r.Base < 1 || r.Base > last {
		return nil, fmt.Errorf("--base-port must be between 1 and %d for %d nodes", last, r.Nodes)
	}
	dashboard, err := net.Listen("tcp4", r.Address(0, Dashboard))
	if err != nil {
		return nil, busy(r.Port(0, Dashboard), err)
	}
	uses := []Use{P2P, RPC}
	if r.Apps {
		uses = append(uses, App)
	}
	for node := range r.Nodes {
		for _, use := range uses {
			if err := ports.Probe(r.Port(node, use)); err != nil {
				_ = dashboard.Close()
				return nil, busy(r.Port(node, use), err)
			}
		}
	}
	return dashboard, nil
}

func busy(port int, err error) error {
	return fmt.Errorf("port %d is not free: stop what uses it, or choose another --base-port (%w)", port, err)
}

// ClaimAny claims the range if it has a base and is free, or else moves it to one that is.
func (r *Range) ClaimAny() (net.Listener, error) {
	bases := []int{r.Base}
	for _, place := range rand.Perm((endOfDrawn - firstDrawn) / drawnWidth) {
		bases = append(bases, firstDrawn+place*drawnWidth)
	}
	for _, base := range bases {
		r.Base = base
		if dashboard, err := r.Claim(); err == nil {
			return dashboard, nil
		}
	}
	return nil, errors.New("found no free range of ports on 127.0.0.1: name one with --base-port")
}
