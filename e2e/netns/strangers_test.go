//go:build long && linux

package netns

import (
	"fmt"
	"net"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/cometbft/cometbft/crypto/ed25519"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/internal/genesishash"
	"github.com/oortbft/oort/node"
	"github.com/oortbft/oort/p2p"
)

// crowdVariable makes the test binary a crowd of strangers. Its arguments are their kind, the home
// of the node that they call, its multiaddr and its IP.
const crowdVariable = "NETNS_TEST_CROWD"

// crowdSize is within what one IP address may have open, so that every stranger gets as far as it can.
const crowdSize = 50

func runCrowd() error {
	kind, home, address, ip := os.Args[1], os.Args[2], os.Args[3], os.Args[4]
	var held []net.Conn
	for range crowdSize {
		if kind == "silent" {
			conn, err := net.Dial("tcp", ip+":26656")
			if err != nil {
				return err
			}
			held = append(held, conn)
		} else if err := startStranger(home, address); err != nil {
			return err
		}
	}
	fmt.Println("ready")
	time.Sleep(10 * time.Minute)
	for _, conn := range held {
		conn.Close()
	}
	return nil
}

// startStranger starts a peer on the right chain, which keeps calling until it is let in.
func startStranger(home, address string) error {
	config := node.DefaultConfig(home)
	genesis, err := node.LoadGenesis(config.GenesisFile())
	if err != nil {
		return err
	}
	hash, err := genesishash.Of(genesis)
	if err != nil {
		return err
	}
	network, err := p2p.New(p2p.Config{
		NodeKey: ed25519.GenPrivKey(), ChainID: genesis.ChainID, GenesisHash: hash, Peers: []string{address},
		Settings: map[string]string{
			"acs.early_rounds": fmt.Sprint(config.ACS.EarlyRounds), "acs.first_round": config.ACS.FirstRound,
			"acs.sharing": config.ACS.Sharing, "acs.merge": config.ACS.Merge,
		},
		Info: p2p.Info{Moniker: fmt.Sprint("stranger ", time.Now().UnixNano())},
	})
	if err == nil {
		network.Start()
	}
	return err
}

func TestStrangersDoNotStopBlocksOrKeepAValidatorOut(t *testing.T) {
	l := newLab(t)
	nodes := l.newChain(overTCP, 4, 0)
	// The besieged node dials nobody, so the others must get in past the crowd.
	besieged := nodes[0]
	besieged.config.P2P.PEX = false
	for _, m := range nodes[1:] {
		m.knows(nodes...)
	}
	start(nodes[:3]...)
	commitOn(nodes[:3]...)

	for _, kind := range []string{"peers", "silent"} {
		for range 200 / crowdSize {
			h := l.newHost()
			cmd := h.command(os.Args[0], kind, besieged.config.Home, besieged.address, besieged.ip)
			cmd.Env = append(os.Environ(), crowdVariable+"=1")
			crowd := h.spawn(cmd)
			eventually(t, "a crowd has called", func() bool { return strings.Contains(crowd.said(), "ready") })
		}
	}
	room := besieged.config.P2P.MaxNumInboundPeers
	eventually(t, "strangers have taken all their room", func() bool { return len(besieged.links()) == room+2 })
	began := time.Now()
	commitOn(nodes[:3]...)
	t.Logf("with 200 peers calling and 200 silent connections, three transactions in turn took %s", time.Since(began).Round(time.Millisecond))

	nodes[2].kill()
	start(nodes[3])
	besieged.awaitLink(nodes[3], false)
	commitOn(besieged, nodes[1], nodes[3])
	require.LessOrEqual(t, len(besieged.links()), room+2)
	requireOneChain(besieged, nodes[1], nodes[3])
}
