//go:build long

package e2e

import (
	"context"
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	oortnode "github.com/oortbft/oort/node"
	"github.com/oortbft/oort/testnet"
	"github.com/oortbft/oort/testnet/chaos"
)

const memoryLimit = 500e6

func TestRecoveryFromAHundredKills(t *testing.T) {
	const seed = 1
	random := rand.New(rand.NewPCG(seed, 0))
	var steps []string
	for range 100 {
		order := random.Perm(4)
		victims := strings.Trim(fmt.Sprint(order[:[]int{1, 2, 4}[random.IntN(3)]]), "[]")
		// The long wait demands blocks on every node, so each round strikes a network at work.
		steps = append(steps, "kill "+victims, fmt.Sprintf("wait %dms", random.IntN(300)), "restart "+victims, fmt.Sprintf("wait %dms", 1000+random.IntN(300)))
	}
	var file strings.Builder
	require.NoError(t, chaos.Scenario{Roster: testnet.Roster{Powers: testnet.EqualPowers(4)}, Steps: steps}.Encode(&file))
	report := playChaos(t, "--rate", "100", "--seed", fmt.Sprint(seed), fileWith(t, "kills.toml", file.String()))
	requireEveryCheck(t, report)
}

// pump sends each node a transaction of the given size at each interval, until the returned
// function is called. Keys repeat, so that the application's state does not grow.
func (c *cluster) pump(size int, interval time.Duration, nodes ...int) (stop func()) {
	ctx, cancel := context.WithCancel(c.t.Context())
	var sending sync.WaitGroup
	for _, node := range nodes {
		sending.Go(func() {
			for n := 0; testnet.Sleep(ctx, interval) == nil; n++ {
				tx := fmt.Sprintf("key%d=%d", n%100, rand.Uint64())
				// Full mempools and stopped nodes refuse, which is part of the load.
				_, _ = c.clients[node].BroadcastTxAsync(ctx, []byte(tx+strings.Repeat(".", max(0, size-len(tx)))))
			}
		})
	}
	stop = func() {
		cancel()
		sending.Wait()
	}
	c.t.Cleanup(stop)
	return stop
}

// reach fails only if the node stops rising.
func (c *cluster) reach(node int, height int64) {
	for at := c.height(node); at < height; at = c.height(node) {
		eventually(c.t, fmt.Sprintf("node%d to pass %d", node, at), func(context.Context) bool { return c.height(node) >= min(height, at+20) })
	}
}

func (c *cluster) highest(nodes ...int) (height int64) {
	for _, node := range nodes {
		height = max(height, c.height(node))
	}
	return height
}

// stall splits the network in two for a time, and logs how long the first block took after it.
func (c *cluster) stall(span time.Duration) {
	remote, err := testnet.Attach(c.dir)
	require.NoError(c.t, err)
	require.NoError(c.t, remote.Do(c.t.Context(), "partition 0,1 2,3"))
	time.Sleep(span)
	stalledAt, healed := c.highest(0, 1, 2, 3), time.Now()
	require.NoError(c.t, remote.Do(c.t.Context(), "heal"))
	eventually(c.t, "a block after healing", func(context.Context) bool { return c.highest(0, 1, 2, 3) > stalledAt })
	c.t.Logf("after %s apart, the first block took %s", span, time.Since(healed).Round(time.Millisecond))
	for node := range 4 {
		c.reach(node, stalledAt+3)
	}
}

// memory returns the highest of each figure among the nodes, and holds the peak to the limit.
func (c *cluster) memory(when string, nodes ...int) (most testnet.Usage) {
	if runtime.GOOS != "linux" {
		c.t.Skip("needs /proc")
	}
	for _, node := range nodes {
		usage, err := c.manifest().Nodes[node].Usage()
		require.NoError(c.t, err)
		most = testnet.Usage{Resident: max(most.Resident, usage.Resident), Peak: max(most.Peak, usage.Peak), Private: max(most.Private, usage.Private)}
	}
	c.t.Logf("%s: %d MB resident (%d MB private), peak %d MB", when, most.Resident/1e6, most.Private/1e6, most.Peak/1e6)
	require.Less(c.t, most.Peak, int64(memoryLimit))
	return most
}

func TestRecoveryFromShortPartitions(t *testing.T) {
	c := up(t)
	c.reach(0, 60)
	require.Less(t, c.memory("after a minute idle", 0, 1, 2, 3).Peak, int64(150e6))
	stop := c.pump(256, 200*time.Millisecond, 0, 1, 2, 3)
	for _, seconds := range []time.Duration{1, 3, 10, 30, 60} {
		c.stall(seconds * time.Second)
	}
	stop()
	c.do("check")
}

func TestRecoveryFromATenMinutePartition(t *testing.T) {
	c := up(t)
	// Enough to fill every mempool within the first minutes.
	stop := c.pump(1024, 20*time.Millisecond, 0, 1, 2, 3)
	c.reach(0, 100)
	c.memory("before", 0, 1, 2, 3)
	c.stall(10 * time.Minute)
	stop()
	eventually(t, "the mempools to empty", func(ctx context.Context) bool {
		return !slices.ContainsFunc(c.clients, func(client *testnet.Client) bool {
			pending, err := client.NumUnconfirmedTxs(ctx)
			return err != nil || pending.Total > 0
		})
	})
	c.memory("after", 0, 1, 2, 3)
	t.Log("\n" + c.do("check"))
}

func TestRecoveryOfAPeerThatIsDeadOrNotReading(t *testing.T) {
	for fault, repair := range map[string]string{"kill": "restart", "pause": "resume"} {
		t.Run(fault, func(t *testing.T) {
			c := up(t)
			stop := c.pump(4096, 20*time.Millisecond, 0, 1, 2)
			c.reach(0, 100)
			c.do(fault + " 3")
			from := c.height(0)
			for _, heights := range []int64{500, 1000, 2000} {
				c.reach(0, from+heights)
				c.memory(fmt.Sprintf("%d heights later", heights), 0, 1, 2)
			}
			stop()
			c.do(repair + " 3")
			c.reach(3, c.height(0))
			c.memory("once it has caught up", 0, 1, 2, 3)
			c.do("kill 0")
			c.exchange("needs the one that was away", 1, 2, 3)
		})
	}
}

// TestRecoveryOfANewNodeAndFlatMemory does both on one chain, which takes minutes to make.
func TestRecoveryOfANewNodeAndFlatMemory(t *testing.T) {
	c := up(t, "--full-nodes", "1", "--set", "rpc.pprof_laddr=127.0.0.1:0")
	c.do("kill 4")
	oort(t, "unsafe-reset-all", "--home", c.manifest().Nodes[4].Home)
	stop := c.pump(64, 10*time.Millisecond, 0, 1)
	c.reach(0, 1000)
	early, earlyHeap := c.memory("at height 1000", 0, 1, 2, 3), c.liveHeap(0)

	c.reach(0, 2000)
	stop()
	started := time.Now()
	c.do("restart 4")
	c.reach(4, 2000)
	t.Logf("a new node took %s from its start to block 2,000: %.0f a second", time.Since(started).Round(time.Millisecond), 2000/time.Since(started).Seconds())
	c.exchange("through the new node", 4, 0)
	c.do("check")
	c.do("kill 4")

	c.pump(64, 10*time.Millisecond, 0, 1)
	var late testnet.Usage
	for _, height := range []int64{2500, 5000, 7500, 10_000} {
		c.reach(0, height)
		late = c.memory(fmt.Sprint("at height ", height), 0, 1, 2, 3)
	}
	// At height 1,000 the stores' buffers and caches, which lie outside Go's heap, are still
	// filling. In the heap only the memory of past transactions has room left, so 1 kB a height shows.
	require.Less(t, late.Resident-early.Resident, int64(40e6))
	require.Less(t, c.liveHeap(0)-earlyHeap, int64(9e6))
}

// liveHeap is what a node's Go heap holds after a collection.
func (c *cluster) liveHeap(node int) (size int64) {
	config, err := oortnode.LoadConfig(c.manifest().Nodes[node].Home)
	require.NoError(c.t, err)
	// The first collection only moves what pools hold to where the second frees it.
	url := "http://" + config.RPC.PprofListenAddress + "/debug/pprof/heap?gc=1&debug=1"
	c.get(url)
	_, figure, _ := strings.Cut(c.get(url), "# HeapAlloc = ")
	_, err = fmt.Sscan(figure, &size)
	require.NoError(c.t, err)
	c.t.Logf("live Go heap: %.1f MB", float64(size)/1e6)
	return size
}
