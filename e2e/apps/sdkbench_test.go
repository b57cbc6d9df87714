//go:build long

package apps

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/oortbft/oort/testnet"
)

const (
	benchSeed      = 1
	benchAccounts  = 1000
	benchWaves     = 5
	latencySamples = 101
	meanArrival    = 150 * time.Millisecond
	floodSenders   = 32
)

// tunedCometBFT is the tuning of "oort bench": no waits that it can do without, and no rate limits.
var tunedCometBFT = []string{
	"consensus.skip_timeout_commit=true", `consensus.peer_gossip_sleep_duration="5ms"`, `p2p.flush_throttle_timeout="1ms"`,
	"p2p.max_packet_msg_payload_size=65536", "p2p.send_rate=0", "p2p.recv_rate=0",
}

// BenchmarkSDKTransfers does a fixed amount of work on four validators, so run it with -benchtime 1x.
func BenchmarkSDKTransfers(b *testing.B) {
	for _, layout := range []struct{ name, delay string }{{"loopback", "0s"}, {"world", "world"}} {
		for _, on := range []engine{oort, cometBFT} {
			b.Run(fmt.Sprint(layout.name, "/", on), func(b *testing.B) {
				spec := sdkSpec{powers: testnet.EqualPowers(4), accounts: benchAccounts, config: []string{
					`log_level="error"`, `rpc.timeout_broadcast_tx_commit="1m"`,
				}}
				if on == cometBFT {
					spec.config = append(spec.config, tunedCometBFT...)
				}
				c := startSDKChain(b, on, spec)
				transfers := slices.Concat(c.signTransfers(benchWaves, "")...)
				c.waitForMesh()
				require.NoError(b, c.Do(c.ctx, "delay "+layout.delay))
				c.waitForHeight(0, c.height(0)+5)

				b.ReportMetric(c.medianLatency(transfers[:latencySamples]).Seconds()*1000, "median-ms")
				b.ReportMetric(c.flood(transfers, latencySamples), "transfers/s")
				b.ReportMetric(0, "ns/op")
			})
		}
	}
}

func (c *sdkChain) waitForMesh() {
	for node := range c.validators() {
		c.waitFor(fmt.Sprintf("node%d to link to the others", node), func() bool {
			info, err := c.Client(node).NetInfo(c.ctx)
			return err == nil && info.NPeers == c.validators()-1
		})
	}
}

// medianLatency is that of broadcast_tx_commit, at random arrivals and at every validator in turn.
func (c *sdkChain) medianLatency(transfers types.Txs) time.Duration {
	random := rand.New(rand.NewPCG(benchSeed, 0))
	latencies := make([]time.Duration, len(transfers))
	var senders errgroup.Group
	for i, tx := range transfers {
		time.Sleep(time.Duration(random.ExpFloat64() * float64(meanArrival)))
		senders.Go(func() error {
			began := time.Now()
			result, err := c.Client(i%c.validators()).BroadcastTxCommit(c.ctx, tx)
			latencies[i] = time.Since(began)
			if err == nil && (result.CheckTx.IsErr() || result.TxResult.IsErr()) {
				return fmt.Errorf("transfer %d failed: %s%s", i, result.CheckTx.Log, result.TxResult.Log)
			}
			return err
		})
	}
	require.NoError(c.t, senders.Wait(), "seed %d", benchSeed)
	slices.Sort(latencies)
	return latencies[len(latencies)/2]
}

// flood sends the transfers from an index on, with as many pending as there are accounts. It returns how
// many a second reached the recipient's balance.
func (c *sdkChain) flood(transfers types.Txs, from int) float64 {
	queue := make(chan int, len(transfers))
	var senders errgroup.Group
	for range floodSenders {
		senders.Go(func() error {
			for i := range queue {
				if err := c.insist(func() error { return c.offer(i, transfers[i]) }); err != nil {
					return err
				}
			}
			return nil
		})
	}
	began, next := time.Now(), from
	err := c.poll("every transfer to take effect", func() bool {
		done := c.received(0)
		for ; next < min(done+c.accounts, len(transfers)); next++ {
			queue <- next
		}
		return done == len(transfers)
	})
	took := time.Since(began)
	close(queue)
	require.NoError(c.t, senders.Wait())
	require.NoError(c.t, err)
	return float64(len(transfers)-from) / took.Seconds()
}
