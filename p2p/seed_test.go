package p2p

import (
	"bytes"
	"fmt"
	"slices"
	"testing"

	"github.com/cometbft/cometbft/crypto/ed25519"
	"github.com/stretchr/testify/require"
)

func TestANodeThatIsFullStillHandsOutAddresses(t *testing.T) {
	for _, seedArbitrates := range []bool{false, true} {
		t.Run(fmt.Sprint("the seed arbitrates: ", seedArbitrates), func(t *testing.T) {
			t.Parallel()
			keys := []ed25519.PrivKey{ed25519.GenPrivKey(), ed25519.GenPrivKey()}
			if (bytes.Compare(keys[0].PubKey().Bytes(), keys[1].PubKey().Bytes()) < 0) != seedArbitrates {
				slices.Reverse(keys)
			}
			seed := newNode(t, withExchange, func(c *Config) { c.NodeKey, c.MaxInbound, c.MaxOutbound = keys[0], 1, 0 })
			fromSeed := func(c *Config) { c.Seeds = seed.Addresses() }
			first := newNode(t, withExchange, fromSeed)
			newcomer := newNode(t, withExchange, fromSeed, func(c *Config) { c.NodeKey = keys[1] })
			start(seed, first)
			eventually(t, "the seed has an address", func() bool { return len(seed.directory.Routes(first.host.ID())) > 0 })
			start(newcomer)
			awaitLink(newcomer, first, 0)
			require.Zero(t, seed.timesUp(newcomer))
			require.Empty(t, newcomer.warned())
		})
	}
}

func TestANodeThatIsTurnedAwayWithNowhereToGoSaysSo(t *testing.T) {
	t.Parallel()
	full, newcomer := newNode(t, func(c *Config) { c.MaxInbound = 0 }), newNode(t)
	newcomer.knowsOf(full)
	start(full, newcomer)
	newcomer.awaitWarning("no room for more peers")
}

func TestASeedMakesRoom(t *testing.T) {
	t.Parallel()
	seed := newNode(t, withExchange, func(c *Config) { c.MaxInbound, c.MaxOutbound, c.SeedMode = 1, 0, true })
	first, newcomer := newNode(t), newNode(t)
	first.knowsOf(seed)
	newcomer.knowsOf(seed)
	start(seed, first)
	awaitLink(seed, first, 0)
	start(newcomer)
	eventually(t, "the newcomer has had the one place", func() bool { return seed.timesUp(newcomer) > 0 })
	require.LessOrEqual(t, len(seed.Peers()), 1)
}

func TestAFullNodeLearnsWhichValidatorsAreOnlineFromItsPeers(t *testing.T) {
	t.Parallel()
	nodes := newNodes(t, 4)
	appoint(nodes, nodes[:2]...)
	for i, node := range nodes[1:] {
		node.knowsOf(nodes[i])
	}
	start(nodes...)
	farthest := nodes[3]
	eventually(t, "both are online", func() bool { return len(farthest.OnlineValidators()) == 2 })
	require.NoError(t, nodes[0].Close())
	eventually(t, "one is online", func() bool { return len(farthest.OnlineValidators()) == 1 })
	require.Equal(t, [][]byte{nodes[1].address()}, nodes[1].OnlineValidators())
}
