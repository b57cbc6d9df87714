package e2e

import (
	"context"
	"fmt"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"

	dbm "github.com/cometbft/cometbft-db"
	"github.com/cometbft/cometbft/light"
	lightdb "github.com/cometbft/cometbft/light/store/db"
	rpchttp "github.com/cometbft/cometbft/rpc/client/http"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/oortbft/oort/consensus"
	"github.com/oortbft/oort/testnet"
)

func TestFourValidators(t *testing.T) {
	c := up(t)
	for _, step := range []struct {
		name string
		run  func(*cluster)
	}{
		{"the printed curl lines work", followWelcome},
		{"idle memory", checkIdleMemory},
		{"blocks merge proposals", mergeProposals},
		{"CometBFT's clients verify", verifyAsCometBFTClients},
		{"an honest run logs no warning", checkQuietLogs},
		{"one killed", surviveOneKilled},
		{"partition", stallAndHeal},
		{"outages", outlastOutages},
		{"bad verbs", refuseBadVerbs},
		{"the chain checks", func(c *cluster) { c.t.Log("\n" + c.do("check")) }},
	} {
		if !t.Run(step.name, func(t *testing.T) { step.run(&cluster{t, c.dir, c.supervisor, c.clients}) }) {
			return
		}
	}
}

func followWelcome(c *cluster) {
	lines := regexp.MustCompile(`curl '(.*)'`).FindAllStringSubmatch(c.supervisor.said(), -1)
	require.Len(c.t, lines, 2)
	require.Contains(c.t, c.get(lines[0][1]), `"tx_result":{"code":0`)
	eventually(c.t, "the value on another node", func(context.Context) bool {
		return strings.Contains(c.get(lines[1][1]), "b29ydA==")
	})
	config := readFile(c.t, filepath.Join(c.manifest().Nodes[0].Home, "config", "config.toml"))
	require.Regexp(c.t, `(?s)first_round = .agreement.`, config)
	require.Regexp(c.t, `(?s)merge = .always.`, config)
	require.Contains(c.t, c.get(c.manifest().Dashboard), "<title>Oort testnet</title>")
}

func checkIdleMemory(c *cluster) {
	if runtime.GOOS != "linux" {
		c.t.Skip("needs /proc")
	}
	eventually(c.t, "some idle blocks", func(context.Context) bool { return c.height(0) >= 6 })
	for _, member := range c.manifest().Nodes {
		usage, err := member.Usage()
		require.NoError(c.t, err)
		c.t.Logf("%s: %d MB resident", member.Name, usage.Resident/1e6)
		require.Less(c.t, usage.Resident, int64(150e6))
	}
}

// mergeProposals sends every transaction to every node.
func mergeProposals(c *cluster) {
	const count = 200
	ctx, next := c.t.Context(), c.height(0)+1
	var sending errgroup.Group
	for _, client := range c.clients {
		sending.Go(func() error {
			for i := range count {
				// A node that has had it from a peer already refuses it, which is fine.
				_, _ = client.BroadcastTxSync(ctx, fmt.Appendf(nil, "everywhere%d=1", i))
			}
			return nil
		})
	}
	require.NoError(c.t, sending.Wait())

	seen, merged := map[string]bool{}, 0
	eventually(c.t, "every transaction", func(context.Context) bool {
		for ; next < c.height(0); next++ {
			block, err := c.clients[0].Block(ctx, &next)
			require.NoError(c.t, err)
			for _, tx := range block.Block.Txs {
				require.False(c.t, seen[string(tx)], "%s is in two blocks", tx)
				seen[string(tx)] = true
			}
			decision, err := c.clients[0].Decision(ctx, next)
			require.NoError(c.t, err)
			if contributors(decision) > 1 {
				merged++
			}
		}
		return len(seen) == count
	})
	c.t.Logf("%d blocks held transactions of several proposals", merged)
	require.Positive(c.t, merged)
}

func contributors(decision consensus.Decision) (count int) {
	for _, proposal := range decision.Proposals {
		if proposal.Chosen && proposal.Txs > 0 {
			count++
		}
	}
	return count
}

func verifyAsCometBFTClients(c *cluster) {
	ctx, manifest := c.t.Context(), c.manifest()
	client, err := rpchttp.New(manifest.Nodes[1].RPC, "/websocket")
	require.NoError(c.t, err)
	require.NoError(c.t, client.Start())
	defer func() { require.NoError(c.t, client.Stop()) }()
	headers, err := client.Subscribe(ctx, "e2e", types.EventQueryNewBlockHeader.String(), 100)
	require.NoError(c.t, err)

	height := c.write(0, "proved", "yes")
	select {
	case <-headers:
	case <-time.After(patience):
		c.t.Fatal("no event came over the websocket")
	}
	eventually(c.t, "every node to pass the block", func(context.Context) bool {
		return min(c.height(1), c.height(2), c.height(3)) > height
	})
	found, err := client.Tx(ctx, types.Tx("proved=yes").Hash(), true)
	require.NoError(c.t, err)

	first := int64(1)
	root, err := client.Commit(ctx, &first)
	require.NoError(c.t, err)
	trust := light.TrustOptions{Period: time.Hour, Height: first, Hash: root.Hash()}
	for _, mode := range []light.Option{light.SequentialVerification(),
		light.SkippingVerification(light.DefaultTrustLevel)} {
		verifier, err := light.NewHTTPClient(ctx, manifest.ChainID, trust, manifest.Nodes[1].RPC,
			[]string{manifest.Nodes[2].RPC, manifest.Nodes[3].RPC}, lightdb.New(dbm.NewMemDB(), manifest.ChainID), mode)
		require.NoError(c.t, err)
		verified, err := verifier.VerifyLightBlockAtHeight(ctx, height, time.Now())
		require.NoError(c.t, err)
		require.NoError(c.t, found.Proof.Validate(verified.DataHash))
	}
}

func checkQuietLogs(c *cluster) {
	for _, member := range c.manifest().Nodes {
		for line := range strings.Lines(readFile(c.t, member.Log)) {
			// The first block waits for the slowest process to start, and a node rightly says so.
			if !strings.Contains(line, `no block yet {"height": 1,`) {
				require.NotRegexp(c.t, `\b(WARN|ERROR)\b`, line, member.Name)
			}
		}
	}
}

func surviveOneKilled(c *cluster) {
	c.do("kill 3")
	require.Zero(c.t, c.manifest().Nodes[3].PID)
	require.Regexp(c.t, `node3 +killed`, c.do("status"))
	c.exchange("without3", 0, 1, 2)
	c.do("restart 3")
	require.NotZero(c.t, c.manifest().Nodes[3].PID)
	c.expect(3, "from0", "without3")

	// Now no quorum can do without the node that came back.
	c.do("pause 0")
	c.exchange("without0", 1, 2, 3)
	c.do("resume 0")
	c.expect(0, "from3", "without0")
}

func stallAndHeal(c *cluster) {
	c.do("partition 0,1 2,3")
	_, err := c.clients[0].BroadcastTxSync(c.t.Context(), []byte("held=up"))
	require.NoError(c.t, err)
	eventually(c.t, "status to say what the height lacks", func(context.Context) bool {
		return regexp.MustCompile(`node0 .*waiting for .* from node`).MatchString(c.do("status"))
	})
	require.Contains(c.t, c.do("status"), "Links 0<->2 0<->3 1<->2 1<->3: cut")
	c.do("heal")
	c.expect(3, "held", "up")
}

func outlastOutages(c *cluster) {
	for _, kind := range []string{"moving", "proposer"} {
		c.do("outage " + kind)
		eventually(c.t, "status to name who is held", func(context.Context) bool {
			return strings.Contains(c.do("status"), "running, held back")
		})
		c.exchange(kind, 0, 1)
	}
	c.do("outage off")
	require.NotContains(c.t, c.do("status"), "held back")
}

func refuseBadVerbs(c *cluster) {
	oortFails(c.t, "numbered 0 to 3", c.verbArgs("kill 4")...)
	oortFails(c.t, "named twice", c.verbArgs("partition 0,1 1,2")...)
	oortFails(c.t, "already running", c.verbArgs("up")...)
	oortFails(c.t, "no testnet is running", "testnet", "heal", "--dir", c.t.TempDir())
	oortFails(c.t, "unknown command", "testnet", "explode")
}

func TestSevenValidators(t *testing.T) {
	c := up(t, "-n", "7", "--first-round", "leader")
	c.exchange("seven", 0, 3, 6)
	c.do("check")
}

func TestUnequalPowerAndAFullNode(t *testing.T) {
	c := up(t, "--powers", "5,3,2,1", "--full-nodes", "1", "--app", "persistent_kvstore", "--delay",
		"5ms", "--jitter", "5ms")
	c.do("kill 2 3")
	c.exchange("eight of eleven", 0, 4)
	c.do("check")
}

func TestMainProtocolDecidesEveryBlock(t *testing.T) {
	for _, sharing := range []string{"hash", "keyed", "statistical"} {
		t.Run(sharing, func(t *testing.T) { mainProtocolDecidesEveryBlock(t, sharing) })
	}
}

func mainProtocolDecidesEveryBlock(t *testing.T, sharing string) {
	c := up(t, "--set", "acs.early_rounds=0", "--set", "acs.sharing="+sharing)
	c.exchange("coins", 0, 1)
	c.do("kill 3")
	c.exchange("fewer coins", 1, 2)
	decided := 0
	for height := c.height(0) - 1; height > 0; height-- {
		decision, err := c.clients[0].Decision(t.Context(), height)
		require.NoError(t, err)
		if decision.How != consensus.ByFetch {
			require.Equal(t, consensus.ByMainProtocol, decision.How)
			decided++
		}
	}
	require.Positive(t, decided)
	c.do("check")
}

func TestOneValidatorResumesAndLeavesNoProcess(t *testing.T) {
	c := up(t, "-n", "1")
	c.exchange("kept", 0)
	before := c.manifest()
	require.Zero(t, c.supervisor.stop(syscall.SIGINT))
	awaitGone(t, before.Nodes[0])
	require.NoFileExists(t, filepath.Join(c.dir, "testnet.json"))
	oortFails(t, "leave those flags out", c.verbArgs("up -n 2")...)

	c.up()
	require.Equal(t, before.ChainID, c.manifest().ChainID)
	c.expect(0, "from0", "kept")
	c.exchange("again", 0)
	c.do("pause 0")
	c.supervisor.stop(syscall.SIGKILL)
	awaitGone(t, c.manifest().Nodes[0])
	oortFails(t, "no testnet is running", c.verbArgs("status")...)
}

func awaitGone(t *testing.T, member testnet.Node) {
	eventually(t, member.Name+" to end", func(context.Context) bool {
		if runtime.GOOS == "linux" {
			// An orphan that nobody has reaped still takes signals, but has no memory.
			_, err := member.Usage()
			return err != nil
		}
		return syscall.Kill(member.PID, 0) != nil
	})
}
