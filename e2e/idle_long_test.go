//go:build long

package e2e

import (
	"context"
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"time"

	cmtconfig "github.com/cometbft/cometbft/config"
	cmtp2p "github.com/cometbft/cometbft/p2p"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/testnet"
)

const idleNodes, idleTime = 4, 30 * time.Second

// BenchmarkIdleCPU runs both engines side by side, so that a busy machine treats them alike.
func BenchmarkIdleCPU(b *testing.B) {
	onOort := startIdle(b, testnet.Spec{
		Binary: oortBinary(b), Settings: []string{"consensus.create_empty_blocks=false", "consensus.create_empty_blocks_interval=0s"},
	})
	onCometBFT := startIdle(b, testnet.Spec{Binary: cometBFT(b), Configure: configureIdleCometBFT})
	time.Sleep(5 * time.Second) // for the work of starting to end

	oortTime, cometTime := -cpuOf(b, onOort), -cpuOf(b, onCometBFT)
	for b.Loop() {
		time.Sleep(idleTime)
	}
	oortTime, cometTime = oortTime+cpuOf(b, onOort), cometTime+cpuOf(b, onCometBFT)
	b.ReportMetric(oortTime.Seconds()/float64(b.N), "oort-s/op")
	b.ReportMetric(cometTime.Seconds()/float64(b.N), "cometbft-s/op")
	require.LessOrEqual(b, oortTime, cometTime)
}

func startIdle(b *testing.B, spec testnet.Spec) []testnet.Node {
	dir := b.TempDir()
	spec.Powers, spec.Apps = testnet.EqualPowers(idleNodes), []string{"kvstore"}
	network, err := testnet.Start(dir, spec)
	require.NoError(b, err)
	b.Cleanup(network.Close)
	starting, cancel := context.WithTimeout(b.Context(), patience)
	defer cancel()
	require.NoError(b, network.WaitReady(starting, nil))
	for index := range idleNodes {
		eventually(b, "every link", func(ctx context.Context) bool {
			info, err := network.Client(index).NetInfo(ctx)
			return err == nil && info.NPeers == idleNodes-1
		})
	}
	return manifestIn(b, dir).Nodes
}

func cpuOf(b *testing.B, nodes []testnet.Node) (total time.Duration) {
	for _, member := range nodes {
		usage, err := member.Usage()
		require.NoError(b, err)
		total += usage.CPU
	}
	return total
}

// configureIdleCometBFT keeps its defaults, but for empty blocks and what a testnet needs.
func configureIdleCometBFT(w testnet.Wiring) error {
	c := cmtconfig.DefaultConfig().SetRoot(w.Home)
	c.ProxyApp, c.RPC.ListenAddress, c.P2P.ListenAddress = w.App, "tcp://"+w.RPC, "tcp://"+w.P2P
	c.Consensus.CreateEmptyBlocks, c.P2P.PexReactor, c.P2P.AllowDuplicateIP = false, false, true
	var peers []string
	for _, peer := range w.Peers {
		key, err := cmtp2p.LoadNodeKey(filepath.Join(peer.Home, c.NodeKey))
		if err != nil {
			return err
		}
		// Two nodes that dial each other at once may drop both connections.
		if peer.Home < w.Home {
			peers = append(peers, fmt.Sprintf("%s@127.0.0.1:%d", key.ID(), peer.Port))
		}
	}
	c.P2P.PersistentPeers = strings.Join(peers, ",")
	cmtconfig.WriteConfigFile(filepath.Join(w.Home, "config", "config.toml"), c)
	return nil
}
