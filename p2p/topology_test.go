package p2p

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/p2p/internal/links"
)

func TestValidatorsThatEachKnowOneAddressFindTheRest(t *testing.T) {
	t.Parallel()
	nodes := newNodes(t, 5, withExchange, func(c *Config) { c.MaxOutbound = 0 })
	appoint(nodes, nodes[:4]...)
	for i, node := range nodes[1:] {
		node.knowsOf(nodes[i])
	}
	start(nodes...)
	for i, a := range nodes[:4] {
		for _, b := range nodes[:i] {
			awaitLink(a, b, 0)
		}
	}

	// The newcomer learns that it is a validator before the others do.
	appoint(nodes[4:], nodes...)
	awaitLink(nodes[4], nodes[0], 0)
	appoint(nodes[:4], nodes...)
	for _, node := range nodes {
		eventually(t, "every validator has a link to every other", func() bool { return len(node.Peers()) == 4 && node.ReachesValidators() })
		require.Empty(t, node.warned())
	}
}

func TestAFullNodeFindsTheValidatorsThroughASeed(t *testing.T) {
	t.Parallel()
	nodes := newNodes(t, 3, withExchange, func(c *Config) { c.MaxOutbound = 0 })
	seed, validators := nodes[0], nodes[1:]
	full := newNode(t, withExchange, func(c *Config) { c.Seeds = seed.Addresses() })
	nodes = append(nodes, full)
	appoint(nodes, validators...)
	for _, validator := range validators {
		validator.knowsOf(seed)
	}
	start(nodes...)
	for _, validator := range validators {
		awaitLink(full, validator, 0)
	}
}

func TestALinkFallsBackToARelayAndReturns(t *testing.T) {
	t.Parallel()
	nodes := newNodes(t, 3)
	a, bridge, b := nodes[0], nodes[1], nodes[2]
	appoint(nodes, nodes...)
	direct := join(a, b)
	join(a, bridge)
	join(bridge, b)
	start(nodes...)
	for range 2 {
		awaitLink(a, b, 0)
		direct.cut()
		// Without peer exchange nothing goes round the path, though each has told the other its address.
		require.Equal(t, b.address(), awaitLink(a, b, 1).Validator())
		converse(a, b, t.Name())
		for _, info := range a.Peers() {
			require.Regexp(t, "^/ip4/127.0.0.1/", info.RemoteAddress)
			require.Equal(t, info.Relayed, info.RemoteIP == "")
		}
		direct.heal()
	}
	awaitLink(a, b, 0)
	require.Empty(t, append(a.warned(), b.warned()...))
}

func TestEveryPairInARingIsLinked(t *testing.T) {
	t.Parallel()
	nodes := newNodes(t, 7)
	appoint(nodes, nodes...)
	for i, node := range nodes {
		node.knowsOf(nodes[(i+1)%len(nodes)])
	}
	start(nodes...)
	for _, a := range nodes {
		for _, b := range nodes {
			if a != b {
				converse(a, b, a.ID())
			}
		}
	}
}

func TestValidatorsBehindSentriesMeetAndStayHidden(t *testing.T) {
	t.Parallel()
	hub := newNode(t, withExchange)
	everyone := []*testNode{hub}
	var validators, sentries []*testNode
	for range 2 {
		validator := newNode(t, func(c *Config) { c.Info.RPCAddress = "secret" })
		sentry := newNode(t, withExchange, func(c *Config) { c.PrivatePeers, c.MaxOutbound = []string{validator.ID()}, 0 })
		validator.knowsOf(sentry)
		sentry.knowsOf(hub)
		validators, sentries, everyone = append(validators, validator), append(sentries, sentry), append(everyone, validator, sentry)
	}
	appoint(everyone, validators...)
	start(everyone...)

	converse(validators[0], validators[1], "there")
	converse(validators[1], validators[0], "and back")
	require.Equal(t, validators[1].address(), validators[0].peer(validators[1]).Validator())
	for i, validator := range validators {
		for _, info := range validator.Peers() {
			require.Equal(t, info.ID != sentries[i].ID(), info.Relayed)
			if info.Relayed {
				require.Empty(t, info.Addresses)
				require.Empty(t, info.RPCAddress)
			}
		}
	}
}

func TestAPrivatePeersAddressesAreNotPassedOn(t *testing.T) {
	t.Parallel()
	hidden, open, outsider := newNode(t, withExchange, func(c *Config) { c.MaxOutbound = 0 }), newNode(t, withExchange), newNode(t, withExchange)
	sentry := newNode(t, withExchange, func(c *Config) { c.PrivatePeers = []string{hidden.ID()} })
	inBook := func(node, of *testNode) bool { return len(node.directory.Routes(of.host.ID())) > 0 }
	for _, node := range []*testNode{hidden, open, outsider} {
		node.knowsOf(sentry)
	}
	start(sentry, hidden, outsider)
	eventually(t, "the sentry has the address", func() bool { return inBook(sentry, hidden) })
	start(open)
	eventually(t, "a later address has been passed on", func() bool { return inBook(outsider, open) })
	require.False(t, inBook(outsider, hidden))
}

func TestNobodyRelaysForAStranger(t *testing.T) {
	t.Parallel()
	nodes := newNodes(t, 4)
	bridge, a, b, stranger := nodes[0], nodes[1], nodes[2], nodes[3]
	appoint(nodes, bridge, a, b)
	for _, node := range nodes[1:] {
		node.knowsOf(bridge)
	}
	start(nodes...)
	awaitLink(a, b, 1)
	for _, test := range []struct{ from, to *testNode }{{stranger, b}, {a, stranger}} {
		_, err := test.from.relay.Dial(t.Context(), awaitLink(test.from, bridge, 0).(*links.Link), test.to.host.ID())
		require.Error(t, err)
	}
}
