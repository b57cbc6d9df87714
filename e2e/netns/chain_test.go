//go:build long && linux

package netns

import (
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/node"
	"github.com/oortbft/oort/testnet"
	"github.com/oortbft/oort/testnet/check"
)

// A transport is the format of a multiaddr, given an IP.
type transport string

const (
	overTCP  transport = "/ip4/%s/tcp/26656"
	overQUIC transport = "/ip4/%s/udp/26656/quic-v1"
)

func overBothTransports(t *testing.T, test func(*testing.T, transport)) {
	t.Parallel()
	for name, over := range map[string]transport{"tcp": overTCP, "quic": overQUIC} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, over)
		})
	}
}

func eventually(t *testing.T, what string, condition func() bool) {
	t.Helper()
	require.Eventually(t, condition, 2*time.Minute, 10*time.Millisecond, "waiting until %s", what)
}

// A member is an oort node on a host of its own.
type member struct {
	*host
	*process
	node.Identity
	t       *testing.T
	config  *node.Config
	address string
	client  *testnet.Client
}

// newChain makes the homes of validators and then of full nodes. They know no peers yet.
func (l *lab) newChain(over transport, validators, fullNodes int) (members []*member) {
	var set []types.GenesisValidator
	for i := range validators + fullNodes {
		m := &member{host: l.newHost(), t: l.t, config: node.DefaultConfig(l.t.TempDir())}
		m.config.Moniker = fmt.Sprint("node", i)
		m.config.P2P.ListenAddresses = []string{fmt.Sprintf(string(over), "0.0.0.0")}
		m.config.RPC.ListenAddress = "tcp://" + m.ip + ":26657"
		var err error
		m.Identity, err = node.InitHome(m.config, nil)
		require.NoError(l.t, err)
		m.address = fmt.Sprintf(string(over), m.ip) + "/p2p/" + m.PeerID
		m.client, err = testnet.Node{RPC: "http://" + m.ip + ":26657"}.Client()
		require.NoError(l.t, err)
		if members = append(members, m); i < validators {
			set = append(set, types.GenesisValidator{Address: m.PubKey.Address(), PubKey: m.PubKey, Power: 1})
		}
	}
	genesis := node.NewGenesis("netns", set...)
	for _, m := range members {
		require.NoError(l.t, genesis.SaveAs(m.config.GenesisFile()))
	}
	return members
}

func (m *member) knows(others ...*member) {
	for _, other := range others {
		m.config.P2P.PersistentPeers = append(m.config.P2P.PersistentPeers, other.address)
	}
}

func start(members ...*member) {
	for _, m := range members {
		require.NoError(m.t, m.config.Save())
		m.process = m.spawn(m.command(os.Getenv(binaryVariable), "start", "--home", m.config.Home))
	}
}

// height is zero while the node does not answer.
func (m *member) height() int64 {
	height, _ := m.client.Height(m.t.Context())
	return height
}

func highest(members ...*member) (height int64) {
	for _, m := range members {
		height = max(height, m.height())
	}
	return height
}

// commitOn sends a transaction through each member, and waits until all of them have run it.
func commitOn(members ...*member) {
	t := members[0].t
	t.Helper()
	for _, through := range members {
		key := fmt.Sprint(through.config.Moniker, "-", time.Now().UnixNano())
		eventually(t, through.config.Moniker+" takes a transaction", func() bool {
			result, err := through.client.BroadcastTxSync(t.Context(), []byte(key+"=done"))
			return err == nil && result.Code == 0
		})
		for _, m := range members {
			eventually(t, m.config.Moniker+" has run "+key, func() bool {
				result, err := m.client.ABCIQuery(t.Context(), "", []byte(key))
				return err == nil && string(result.Response.Value) == "done"
			})
		}
	}
}

// links maps the monikers of a node's peers to whether the link is relayed.
func (m *member) links() map[string]bool {
	relayed := map[string]bool{}
	if info, err := m.client.NetInfo(m.t.Context()); err == nil {
		for _, peer := range info.Peers {
			relayed[peer.NodeInfo.Moniker] = strings.Contains(peer.NodeInfo.ListenAddr, "p2p-circuit")
		}
	}
	return relayed
}

func (m *member) awaitLink(to *member, relayed bool) {
	m.t.Helper()
	eventually(m.t, fmt.Sprintf("%s has a link to %s with relayed=%t", m.config.Moniker, to.config.Moniker, relayed), func() bool {
		isRelayed, linked := m.links()[to.config.Moniker]
		return linked && isRelayed == relayed
	})
}

func awaitDirectLinks(members ...*member) {
	for i, m := range members {
		for _, other := range members[:i] {
			m.awaitLink(other, false)
		}
	}
}

func (m *member) requireNoWarning() {
	for line := range strings.Lines(m.said()) {
		// The first block waits for the slowest process to start, and a node rightly says so.
		if !strings.Contains(line, `no block yet {"height": 1,`) {
			require.NotRegexp(m.t, `^\S+ (WARN|ERROR)\b`, line)
		}
	}
}

// requireOneChain checks the blocks, commits and application hashes of all members.
func requireOneChain(members ...*member) {
	t := members[0].t
	var sources []check.Source
	for _, m := range members {
		sources = append(sources, check.Source{Name: m.config.Moniker, RPC: m.client})
	}
	ledger, err := check.Read(t.Context(), sources)
	require.NoError(t, err)
	require.NoError(t, ledger.Results().Err())
}
