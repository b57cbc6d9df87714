package peerlog

import (
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/stretchr/testify/require"
)

func TestPeersCannotFloodTheLog(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var log Log
		require.True(t, log.Allows("a", "lied"))
		require.False(t, log.Allows("a", "lied"))
		for i := range 2 * maxMatters {
			require.Equal(t, i < maxMatters-1, log.Allows(peer.ID(fmt.Sprint(i)), "lied"))
		}
		time.Sleep(repeatAfter + time.Second)
		require.True(t, log.Allows("a", "lied"))
	})
}
