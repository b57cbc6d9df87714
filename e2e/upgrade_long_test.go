//go:build long

package e2e

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
)

// signedHeight is the last at which a node's key has signed.
func (c *cluster) signedHeight(node int) int64 {
	var state struct {
		Height int64 `json:"height,string"`
	}
	require.NoError(c.t, json.Unmarshal([]byte(readFile(c.t, filepath.Join(c.manifest().Nodes[node].Home, "data", "priv_validator_state.json"))), &state))
	return state.Height
}

// `make test-upgrade` builds the first release, and names it in OORT_FIRST_RELEASE.
func TestUpgradeOfHomesKilledInTheMiddleOfAHeight(t *testing.T) {
	first, err := exec.LookPath(os.Getenv("OORT_FIRST_RELEASE"))
	if err != nil {
		t.Skip("run make test-upgrade")
	}
	// The homes get the sharing that the first release wrote, as it does not know the present default.
	c := up(t, "--binary", first, "--set", "acs.sharing=hash")
	hashes := map[int64]string{}
	for i := range 5 {
		height := c.write(i%4, fmt.Sprint("old", i), "1")
		block, err := c.clients[i%4].Block(t.Context(), &height)
		require.NoError(t, err)
		hashes[height] = block.BlockID.Hash.String()
	}
	// A kill may lose the records of decisions, which are not synced.
	require.Zero(t, c.supervisor.stop(syscall.SIGINT))
	c.up("--binary", first)

	// With slow links there is a while in which all have precommitted a block and none has its commit.
	c.do("delay 2s")
	stuck := c.signedHeight(0) + 2
	eventually(t, "precommits on their way", func(context.Context) bool {
		for node := range 4 {
			if c.signedHeight(node) != stuck || c.height(node) != stuck-1 {
				return false
			}
		}
		return true
	})
	c.do("kill 0 1 2 3")
	require.Zero(t, c.supervisor.stop(syscall.SIGINT))

	c.up("--binary", oortBinary(t))
	c.exchange("new", 0, 1, 2, 3)
	require.Positive(t, c.decision(0, stuck).CommitRound, "the old signatures were in round 0")
	for node, client := range c.clients {
		c.expect(node, "old4", "1")
		for height, hash := range hashes {
			block, err := client.Block(t.Context(), &height)
			require.NoError(t, err)
			require.Equal(t, hash, block.BlockID.Hash.String())
			require.Zero(t, c.decision(node, height).CommitRound)
		}
	}
	c.do("check")
}
