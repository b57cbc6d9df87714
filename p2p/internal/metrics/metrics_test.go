package metrics

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestALinksTrafficAddsToTheNetworks(t *testing.T) {
	m := New("test", "test")
	first, second := m.NewLink(), m.NewLink()
	first.CountSent(Gossip, 3)
	second.CountSent(Gossip, 4)
	second.CountReceived(0, 5)
	require.EqualValues(t, 3, first.Sent[Gossip].Load())
	require.EqualValues(t, 7, m.Traffic.Sent[Gossip].Load())
	require.EqualValues(t, 5, m.Traffic.Received[0].Load())
}
