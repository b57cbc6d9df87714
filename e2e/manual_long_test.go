//go:build long

package e2e

import (
	"context"
	"fmt"
	"path/filepath"
	"slices"
	"testing"

	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"
)

func TestTheManualHasNoCommandThatIsNotRun(t *testing.T) {
	counts := map[string]int{}
	for heading, blocks := range manual(t) {
		counts[heading] = len(blocks)
	}
	require.Equal(t, map[string]int{
		"Installing":       1, // by make test-dist
		"Starting a chain": 3, "Adding and removing a validator": 2, "Reporting a problem": 1, "Looking after the data": 1,
	}, counts)
}

// waitForSigners returns once the latest block's last commit is that of a set of count validators, all of whom signed.
func waitForSigners(h *host, count int, meanwhile func()) {
	h.t.Helper()
	eventually(h.t, fmt.Sprint("a commit of ", count), func(ctx context.Context) bool {
		meanwhile()
		latest, err := h.client.Block(ctx, nil)
		require.NoError(h.t, err)
		signatures := latest.Block.LastCommit.Signatures
		return len(signatures) == count && !slices.ContainsFunc(signatures, func(s types.CommitSig) bool { return s.BlockIDFlag != types.BlockIDFlagCommit })
	})
}

func TestTheManualStartsAChainAndChangesItsValidators(t *testing.T) {
	page, hosts := manual(t), newHosts(t, 5)
	starting, changing := page["Starting a chain"], page["Adding and removing a validator"]
	founders, first, fifth := hosts[:4], hosts[0], hosts[4]
	for i, h := range founders {
		h.run(starting[0])
		first.write(fmt.Sprintf("keys/%d.json", i), h.read("key.json"))
	}
	first.run(starting[1])
	for _, h := range hosts[1:] {
		h.write("genesis.json", first.read("genesis.json"))
	}
	sharePeers(founders, hosts)
	stops := startAll(founders, starting[2], 2)
	waitForSigners(first, 4, func() {})

	fifth.run(starting[0])
	startAll([]*host{fifth}, starting[2], first.commit("before=1"))
	fifth.run(changing[0])
	waitForSigners(first, 5, func() {})
	fifth.run(changing[1])
	waitForSigners(first, 4, func() {})

	first.run(page["Reporting a problem"][0])
	reports, _ := filepath.Glob(filepath.Join(first.dir, "report/*.zip"))
	require.Len(t, reports, 1)
	stops[0]()
	first.run(page["Looking after the data"][0])
	startAll([]*host{first}, starting[2], fifth.commit("after=1"))
	_, err := first.client.Tx(t.Context(), types.Tx("before=1").Hash(), true)
	require.NoError(t, err)
}
