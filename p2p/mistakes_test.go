package p2p

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestACopiedNodeKeyIsNamed(t *testing.T) {
	for _, peerArbitrates := range []bool{false, true} {
		t.Run(fmt.Sprint("the peer arbitrates: ", peerArbitrates), func(t *testing.T) {
			t.Parallel()
			other, first := newNode(t), newNode(t)
			if (other.host.ID() < first.host.ID()) != peerArbitrates {
				other, first = first, other
			}
			second := newNode(t, func(c *Config) { c.NodeKey = first.config.NodeKey })
			first.knowsOf(other)
			second.knowsOf(other)
			start(other, first)
			awaitLink(first, other, 0)
			start(second)
			other.awaitWarning("A node key is in use twice")
			// A stall of this process can make the first look stopped, and then the two change places.
			var refused *testNode
			eventually(t, "one of the two knows that it is turned away", func() bool {
				for _, refused = range []*testNode{second, first} {
					if refused.Trouble() != nil {
						return true
					}
				}
				return false
			})
			refused.awaitWarning("two running nodes have the same node_key.json")
		})
	}
}

func TestAClockThatIsFarOffIsNamedAtBothEnds(t *testing.T) {
	t.Parallel()
	nodes := newNodes(t, 2)
	slow := newNodeIn(t, surroundings{now: func() time.Time { return time.Now().Add(-100 * time.Hour) }})
	nodes = append(nodes, slow)
	appoint(nodes, nodes...)
	for i, node := range nodes {
		node.knowsOf(nodes[(i+1)%len(nodes)])
	}
	start(nodes...)
	slow.awaitWarning("This node's clock is far off")
	require.Regexp(t, "clocks are (99h59m|100h0m).* ahead of it", strings.Join(slow.warned(), ""))
	for _, node := range nodes[:2] {
		node.awaitWarning("A peer's clock is far from this node's [peer " + slow.ID())
		require.Len(t, node.warned(), 1)
	}
}
