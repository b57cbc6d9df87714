package links

import (
	"testing"
	"time"

	libp2pcrypto "github.com/libp2p/go-libp2p/core/crypto"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/p2p/internal/control"
	"github.com/oortbft/oort/p2p/internal/directory"
	"github.com/oortbft/oort/p2p/internal/liveness"
	"github.com/oortbft/oort/p2p/internal/transport"
)

func FuzzControl(f *testing.F) {
	f.Add([]byte{control.Heartbeat, 1, 9, 3, 2, 1})
	f.Add([]byte{control.Retell})
	f.Add((&goodbye{"bye", time.Second}).encode())
	key, _, err := libp2pcrypto.GenerateEd25519Key(nil)
	require.NoError(f, err)
	known := directory.New(directory.Config{Key: key})
	table := &Table{config: Config{Directory: known}}
	f.Fuzz(func(t *testing.T, data []byte) {
		l := &Link{liveness: liveness.New(&transport.Activity{}, time.Now)}
		channel := &controlChannel{table: table, link: l, exchange: known.Correspond("", nil)}
		if theirs, err := channel.dispatch(data); err == nil && theirs != nil {
			require.LessOrEqual(t, theirs.pause, strangerPause)
			require.LessOrEqual(t, len(theirs.reason), control.MaxTextBytes)
		}
	})
}
