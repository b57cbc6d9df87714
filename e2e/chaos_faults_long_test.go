//go:build long

package e2e

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/testnet"
	"github.com/oortbft/oort/testnet/chaos"
	"github.com/oortbft/oort/testnet/check"
)

// otherOort is another program that runs as oort does, and leaves a mark beside itself.
func otherOort(t *testing.T) string {
	path := fileWith(t, "oort", fmt.Sprintf("#!/bin/sh\ntouch \"$0.ran\"\nexec %s \"$@\"\n",
		testnet.ShellQuote(oortBinary(t))))
	require.NoError(t, os.Chmod(path, 0o700))
	return path
}

// Each fault must be seen to bite, or a scenario that passes would show nothing.
func TestFaultsTakeEffect(t *testing.T) {
	other := otherOort(t)
	c := up(t, "--lab", "--upgrade-to", other, "--set", "kv.snapshot_interval=2")
	for _, step := range []struct {
		name string
		run  func(*cluster)
	}{
		{"a full disk stops the node", fillADisk},
		{"a power cut loses no commit", cutThePower},
		{"a clock shows in votes", skewAClock},
		{"power changes", changePowers},
		{"state sync skips the first blocks", syncFromASnapshot},
		{"a validator withholds its votes", withholdVotes},
		{"an equivocation becomes evidence", equivocate},
		{"a flood reaches the peers", flood},
		{"an upgrade runs the other program", func(c *cluster) {
			require.NoFileExists(c.t, other+".ran")
			c.do("upgrade 2")
			require.FileExists(c.t, other+".ran")
			c.exchange("upgraded", 2, 0)
		}},
		{"the chain checks", func(c *cluster) { c.do("check") }},
	} {
		if !t.Run(step.name, func(t *testing.T) { step.run(&cluster{t, c.dir, c.supervisor, c.clients}) }) {
			return
		}
	}
}

func fillADisk(c *cluster) {
	c.do("fill-disk 1")
	eventually(c.t, "node1 to stop", func(context.Context) bool { return c.manifest().Nodes[1].State == testnet.Killed })
	require.Contains(c.t, readFile(c.t, c.manifest().Nodes[1].Log), "no space left")
	c.do("free-disk 1")
	c.exchange("room again", 1, 0)
}

func cutThePower(c *cluster) {
	c.write(0, "before", "the cut")
	unsynced := filepath.Join(c.manifest().Nodes[0].Home, "data", "unsynced")
	require.NoError(c.t, os.WriteFile(unsynced, make([]byte, 8<<20), 0o600))
	c.do("power-cut all")
	require.Less(c.t, len(readFile(c.t, unsynced)), 8<<20)
	c.do("restart all")
	c.expect(3, "before", "the cut")
}

// voteTime is the time of the node's precommit in the newest block, or zero.
func (c *cluster) voteTime(ctx context.Context, node int) time.Time {
	status, err := c.clients[node].Status(ctx)
	require.NoError(c.t, err)
	block, err := c.clients[0].Block(ctx, nil)
	require.NoError(c.t, err)
	for _, signature := range block.Block.LastCommit.Signatures {
		if signature.ValidatorAddress.String() == status.ValidatorInfo.Address.String() {
			return signature.Timestamp
		}
	}
	return time.Time{}
}

func skewAClock(c *cluster) {
	c.do("clock-ahead 1h 3")
	eventually(c.t, "a vote from the future", func(ctx context.Context) bool {
		return time.Until(c.voteTime(ctx, 3)) > 50*time.Minute
	})
	c.do("clock-ahead 0s 3")
}

func changePowers(c *cluster) {
	for _, power := range []int64{0, 10} {
		c.do(fmt.Sprint("set-power ", power, " 2"))
		eventually(c.t, "the new power", func(ctx context.Context) bool {
			status, err := c.clients[2].Status(ctx)
			return err == nil && status.ValidatorInfo.VotingPower == power
		})
	}
}

func syncFromASnapshot(c *cluster) {
	c.do("state-sync 3")
	c.expect(3, "before", "the cut")
	c.exchange("synced", 0, 3)
	status, err := c.clients[3].Status(c.t.Context())
	require.NoError(c.t, err)
	require.Greater(c.t, status.SyncInfo.EarliestBlockHeight, int64(2))
}

func withholdVotes(c *cluster) {
	c.do("hostile withhold 1")
	for i := range 8 {
		c.write(0, "withheld", fmt.Sprint(i))
		if i > 3 {
			require.Zero(c.t, c.voteTime(c.t.Context(), 1))
		}
	}
	c.do("honest 1")
	eventually(c.t, "its votes again", func(ctx context.Context) bool { return !c.voteTime(ctx, 1).IsZero() })
}

func equivocate(c *cluster) {
	next := c.height(0)
	c.do("hostile equivocate 1")
	eventually(c.t, "evidence in a block", func(ctx context.Context) bool {
		block, err := c.clients[0].Block(ctx, &next)
		if err == nil && block.Block != nil {
			next++
			return len(block.Block.Evidence.Evidence) > 0
		}
		return false
	})
	c.do("honest 1")
}

func flood(c *cluster) {
	// received is what node0 has had from a peer.
	received := func(ctx context.Context, moniker string) (bytes int64) {
		info, err := c.clients[0].NetInfo(ctx)
		require.NoError(c.t, err)
		for _, peer := range info.Peers {
			if peer.NodeInfo.Moniker == moniker {
				bytes = peer.ConnectionStatus.RecvMonitor.Bytes
			}
		}
		return bytes
	}
	c.do("restart 0")
	c.do("hostile flood 1")
	eventually(c.t, "ten times an honest peer's bytes", func(ctx context.Context) bool {
		return received(ctx, "node1") > 10*max(received(ctx, "node2"), 20_000)
	})
	c.exchange("flooded", 0, 2)
	c.do("honest 1")
}

func TestPlantedBugsAreFoundAndShrunk(t *testing.T) {
	for _, bug := range []string{"map-order", "not-durable"} {
		t.Run(bug, func(t *testing.T) {
			dir := t.TempDir()
			p := spawn(t, oortBinary(t), "chaos", "--runs", "5", "--seed", "1", "--hold", "1s", "--rate", "20", "--dir", dir,
				"--app-cmd", plantedWith(t, bug))
			<-p.exited
			t.Log("\n" + p.said())
			require.Equal(t, 1, p.wait())
			path := filepath.Join(dir, chaos.ShrunkFile)
			shrunk, err := chaos.Load(path)
			require.NoError(t, err)
			require.LessOrEqual(t, len(shrunk.Steps), 5)
			report := playChaos(t, "--seed", "1", "--rate", "20", "--app-cmd", plantedWith(t, bug), path)
			require.Regexp(t, `(?s)first differ at height \d+.*Transaction \d+ of that block, "key`,
				violations(report, check.EqualApps))
		})
	}
}

func TestPlantedClockIsReportedAndSurvived(t *testing.T) {
	report := playChaos(t, "random", "--seed", "1", "--hold", "1s", "--rate", "20", "--app-cmd", plantedWith(t, "clock"))
	require.EqualError(t, report.Checks.Err(), "violated: "+chaos.SameAnswer)
}

func TestPlantedWedgeFailsTheLoadAndReplays(t *testing.T) {
	report := playChaos(t, "halves", "--hold", "2s", "--seed", "1", "--rate", "20", "--app-cmd", plantedWith(t, "wedge"))
	require.EqualError(t, report.Checks.Err(), "violated: "+chaos.LoadTaken)
	require.Contains(t, report.Cause, "after 5 had succeeded")

	again := spawn(t, "/bin/sh", "-c", report.Replay+" --dir "+testnet.ShellQuote(t.TempDir()))
	require.Equal(t, 1, again.wait(), again.said())
	require.Contains(t, again.said(), "after 5 had succeeded")
}

func TestPlantedEmptyHashesAreNotJudged(t *testing.T) {
	report := playChaos(t, "--rate", "20", "--app-cmd", plantedWith(t, "no-hash"), scenarioOf(t, `"wait 1s"`))
	require.Equal(t, "skipped", verdicts(report)[check.EqualApps])
}

func TestPlantedTornFileIsACrashAndNothingElse(t *testing.T) {
	for _, cut := range []string{"1", "1,2"} {
		steps := scenarioOf(t, fmt.Sprintf(`"wait 1s", "power-cut %s", "restart %[1]s", "wait 1s"`, cut))
		report := playChaos(t, "--rate", "20", "--app-cmd", plantedWith(t, "torn-file"), steps)
		require.EqualError(t, report.Checks.Err(), "violated: "+chaos.NoCrash)
		require.Equal(t, "ok", verdicts(report)[check.OneBlock], "the others are still checked")
	}
}

func TestFiftyRandomRuns(t *testing.T) {
	dir := t.TempDir()
	p := spawn(t, oortBinary(t), "chaos", "--runs", "50", "--seed", "1", "--hold", "1s", "--rate", "20", "--dir", dir,
		"--upgrade-to", otherOort(t))
	<-p.exited
	t.Log("\n" + p.said())
	require.Zero(t, p.wait())
}
