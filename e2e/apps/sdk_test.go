//go:build long

package apps

import (
	"bytes"
	"fmt"
	"os"
	"sync"
	"testing"

	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/testnet"
)

func TestSDKLosesNothing(t *testing.T) {
	const waves = 30
	optimistic := []string{optimisticExecution, sdkMempool}
	for name, test := range map[string]struct {
		sdkSpec
		conflicts bool
		links     string
	}{
		"one faulty proposer":    {sdkSpec: sdkSpec{powers: []int64{30, 10}, faulty: []int{1}, app: optimistic}},
		"three faulty proposers": {sdkSpec: sdkSpec{powers: []int64{70, 10, 10, 10}, faulty: []int{1, 2, 3}, app: optimistic}},
		"conflicting transfers":  {sdkSpec: sdkSpec{powers: testnet.EqualPowers(4), app: optimistic}, conflicts: true},
		// Without the SDK's mempool, ProcessProposal would accept a second injected commit. The slow link
		// gives validators different commits to inject.
		"vote extensions": {sdkSpec: sdkSpec{powers: testnet.EqualPowers(4), extensions: true}, links: "delay 50ms 0 1"},
	} {
		t.Run(name, func(t *testing.T) {
			test.accounts = 8
			c := startSDKChain(t, oort, test.sdkSpec)
			if test.links != "" {
				require.NoError(t, c.Do(c.ctx, test.links))
			}
			transfers, rivals := c.signTransfers(waves, ""), make([]types.Txs, waves)
			if test.conflicts {
				rivals = c.signTransfers(waves, "rival")
			}
			for i := range waves {
				c.sendWave(transfers[i], rivals[i])
			}
			c.requireAllTookEffect(waves * c.accounts)
			c.admitNewcomer()
			require.Equal(t, waves*c.accounts, c.received(c.validators()))
		})
	}
}

func TestSDKMovesFromCometBFT(t *testing.T) {
	const before, after = 3, 10
	usual := []string{optimisticExecution, sdkMempool}
	c := startSDKChain(t, cometBFT, sdkSpec{
		powers: testnet.EqualPowers(4), accounts: 8, extensions: true, app: usual,
		// Commits with all four signatures are those whose median time CometBFT's releases disagree on.
		config: []string{`consensus.timeout_commit="300ms"`},
	})
	transfers := c.signTransfers(before+after+1, "")
	for _, wave := range transfers[:before] {
		c.sendWave(wave, nil)
	}
	c.requireAllTookEffect(before * c.accounts)

	halt := c.height(0) + 8
	c.app = append([]string{fmt.Sprint("halt-height=", halt)}, usual...)
	c.start(cometBFT)
	for node := range c.validators() {
		c.waitForHeight(node, halt)
		c.waitFor("CometBFT to halt", func() bool {
			log, err := os.ReadFile(c.Wiring(node).Home + ".log")
			return err == nil && bytes.Contains(log, []byte("CONSENSUS FAILURE"))
		})
	}

	c.app = usual
	c.start(oort)
	for _, wave := range transfers[before : before+after] {
		c.sendWave(wave, nil)
	}
	c.requireAllTookEffect((before + after) * c.accounts)
	_, err := c.Client(0).Decision(c.ctx, c.height(0))
	require.NoError(t, err, "only Oort has this route")

	c.admitNewcomer()
	// One node has the index that CometBFT began, and the other has built its own.
	for i, node := range []int{0, c.validators()} {
		c.requireRESTServes(node, transfers[0][0], transfers[before+after][i])
		c.requireGRPCServes(node, transfers[0][0])
	}
}

// sendWave sends each account's transfer to a node and its rival, of the same sequence, to the next at once.
// It returns after a block, which need not hold them.
func (c *sdkChain) sendWave(transfers, rivals types.Txs) {
	c.t.Helper()
	height := c.height(0)
	for account, transfer := range transfers {
		require.NoError(c.t, c.insist(func() error {
			var rival sync.WaitGroup
			rivalTaken := false
			if rivals != nil {
				rival.Go(func() { rivalTaken = c.offer(account+1, rivals[account]) == nil })
			}
			err := c.offer(account, transfer)
			if rival.Wait(); rivalTaken {
				return nil
			}
			return err
		}))
	}
	c.waitForHeight(0, height+1)
}

func (c *sdkChain) requireAllTookEffect(transfers int) {
	c.t.Helper()
	var next int64 = 1
	succeeded := 0
	c.waitFor(fmt.Sprint(transfers, " transfers to be committed"), func() bool {
		for ; next < c.height(0); next++ {
			succeeded += c.auditBlock(next)
		}
		return succeeded >= transfers
	})
	require.Equal(c.t, transfers, succeeded)
	for node := range c.validators() {
		c.waitForHeight(node, next)
		require.Equal(c.t, transfers, c.received(node), "the recipient's balance on node%d", node)
		c.waitFor(fmt.Sprintf("node%d's mempool to empty", node), func() bool {
			pending, err := c.Client(node).NumUnconfirmedTxs(c.ctx)
			return err == nil && pending.Total == 0
		})
	}
	c.t.Logf("%d transfers took effect in %d blocks", transfers, next-1)
}

// auditBlock counts the transfers of a block that has another after it.
func (c *sdkChain) auditBlock(height int64) int {
	c.t.Helper()
	require.NotEqual(c.t, c.block(0, height).Block.AppHash, c.block(0, height+1).Block.AppHash,
		"block %d was lost: the chain mints coins in every block, and its state did not change", height)
	results, err := c.Client(0).BlockResults(c.ctx, &height)
	require.NoError(c.t, err)
	transfers := results.TxsResults
	if c.extensions && height > 1 {
		require.NotEmpty(c.t, transfers, "block %d has no injected commit", height)
		transfers = transfers[1:]
	}
	for _, result := range transfers {
		require.Zero(c.t, result.Code, "block %d holds what no honest application would propose: %s", height, result.Log)
	}
	return len(transfers)
}
