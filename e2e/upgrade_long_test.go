//go:build long

package e2e

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	cmtjson "github.com/cometbft/cometbft/libs/json"
	"github.com/cometbft/cometbft/libs/protoio"
	"github.com/cometbft/cometbft/privval"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/stretchr/testify/require"
)

// precommitted returns the hash of the block that a node's key last signed, if that was a precommit at height.
func (c *cluster) precommitted(node int, height int64) []byte {
	var state privval.FilePVLastSignState
	path := filepath.Join(c.manifest().Nodes[node].Home, "data", "priv_validator_state.json")
	require.NoError(c.t, cmtjson.Unmarshal([]byte(readFile(c.t, path)), &state))
	var vote cmtproto.CanonicalVote
	err := protoio.UnmarshalDelimited(state.SignBytes, &vote)
	if err != nil || vote.Type != cmtproto.PrecommitType || vote.Height != height {
		return nil
	}
	return vote.BlockID.GetHash()
}

// `make test-upgrade` builds the earlier releases, and lists them in OORT_RELEASES.
func TestUpgradeOfHomesKilledInTheMiddleOfAHeight(t *testing.T) {
	releases := strings.FieldsFunc(os.Getenv("OORT_RELEASES"), func(r rune) bool { return r == ':' })
	if len(releases) == 0 {
		t.Skip("run make test-upgrade")
	}
	for i, binary := range releases {
		// The first release kept no locks.
		t.Run(filepath.Base(filepath.Dir(binary)), func(t *testing.T) { upgradeFrom(t, binary, i > 0) })
	}
}

func upgradeFrom(t *testing.T, old string, keptLocks bool) {
	// The homes get the sharing that the first release wrote, and the first round that its files mean.
	c := up(t, "--binary", old, "--set", "acs.sharing=hash", "--set", "acs.first_round=")
	hashes := map[int64]string{}
	for i := range 5 {
		height := c.write(i%4, fmt.Sprint("old", i), "1")
		block, err := c.clients[i%4].Block(t.Context(), &height)
		require.NoError(t, err)
		hashes[height] = block.BlockID.Hash.String()
	}
	// A kill may lose the records of decisions, which are not synced.
	require.Zero(t, c.supervisor.stop(syscall.SIGINT))
	c.up("--binary", old)

	// With slow links there is a while in which all have precommitted a block and none has its commit.
	c.do("delay 2s")
	stuck := c.height(0) + 3
	eventually(t, "precommits on their way", func(context.Context) bool {
		for node := range 4 {
			if c.precommitted(node, stuck) == nil || c.height(node) != stuck-1 {
				return false
			}
		}
		return true
	})
	c.do("kill 0 1 2 3")
	locked := c.precommitted(0, stuck)
	require.NotNil(t, locked)
	require.Zero(t, c.supervisor.stop(syscall.SIGINT))

	c.up("--binary", oortBinary(t))
	c.exchange("new", 0, 1, 2, 3)
	if keptLocks {
		block, err := c.clients[0].Block(t.Context(), &stuck)
		require.NoError(t, err)
		require.Equal(t, locked, []byte(block.BlockID.Hash), "all were locked on this block")
	} else {
		require.Positive(t, c.decision(0, stuck).CommitRound, "the old signatures were in round 0")
	}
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
