//go:build long

package e2e

import (
	"context"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	cmtjson "github.com/cometbft/cometbft/libs/json"
	"github.com/cometbft/cometbft/privval"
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
		"Moving a chain from CometBFT": 2, "Going back to CometBFT": 2,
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

// cometChain gives the hosts the homes of a CometBFT chain that rests between transactions.
func cometChain(t *testing.T, hosts []*host) {
	cometBFT(t)
	abciCLI(t)
	var genesis *types.GenesisDoc
	var peers []string
	for _, h := range hosts {
		h.run("cometbft init")
		own, err := types.GenesisDocFromJSON([]byte(h.read(".cometbft/config/genesis.json")))
		require.NoError(t, err)
		if genesis == nil {
			genesis = own
		} else {
			genesis.Validators = append(genesis.Validators, own.Validators...)
		}
		peers = append(peers, strings.TrimSpace(h.run("cometbft show-node-id"))+"@"+h.ip+":26656")
	}
	for i, h := range hosts {
		require.NoError(t, genesis.SaveAs(filepath.Join(h.dir, ".cometbft/config/genesis.json")))
		h.write(".cometbft/config/config.toml", strings.NewReplacer(
			"tcp://0.0.0.0:26656", "tcp://"+h.ip+":26656", "tcp://127.0.0.1:26658", "tcp://"+h.ip+":30658",
			`persistent_peers = ""`, fmt.Sprintf("persistent_peers = %q", strings.Join(peers[:i], ",")),
			"allow_duplicate_ip = false", "allow_duplicate_ip = true", "pex = true", "pex = false",
			"create_empty_blocks = true", "create_empty_blocks = false", `timeout_commit = "1s"`, `timeout_commit = "100ms"`,
		).Replace(h.read(".cometbft/config/config.toml")))
	}
}

func hashes(h *host, last int64) (all []string) {
	for height := int64(1); height <= last; height++ {
		block, err := h.client.Block(h.t.Context(), &height)
		require.NoError(h.t, err)
		require.Empty(h.t, block.Block.Evidence.Evidence)
		all = append(all, block.BlockID.Hash.String())
	}
	return all
}

func lastSigned(h *host) int64 {
	var state privval.FilePVLastSignState
	require.NoError(h.t, cmtjson.Unmarshal([]byte(h.read(".cometbft/data/priv_validator_state.json")), &state))
	return state.Height
}

// No height is signed twice if each engine stops with nothing signed past its last block, and the next goes on from that block.
func TestTheManualMovesAChainFromCometBFTAndBack(t *testing.T) {
	page, hosts := manual(t), newHosts(t, 4)
	moving, returning := page["Moving a chain from CometBFT"], page["Going back to CometBFT"]
	first, last := hosts[0], hosts[3]
	cometChain(t, hosts)
	const application = `abci-cli kvstore --address "tcp://$IP:30658"`
	var stopLastApplication func()
	for _, h := range hosts {
		_, stopLastApplication = h.start(application)
	}
	handOver := func(stops []func(), height int64) (chain []string) {
		for _, h := range hosts {
			h.waitForHeight(height)
		}
		chain = hashes(first, height)
		stopAll(stops)
		for _, h := range hosts {
			require.LessOrEqual(t, lastSigned(h), height)
		}
		return chain
	}

	stops := startAll(hosts, "cometbft start", 1)
	for _, h := range hosts {
		h.run(moving[0])
	}
	sharePeers(hosts, hosts)
	// A block that changes the application's hash is followed by one more.
	moved := first.commit("comet=1") + 1
	byCometBFT := handOver(stops, moved)

	// One node syncs afresh into Pebble, which stock CometBFT cannot read.
	stopLastApplication()
	last.run("oort reset-state --home ~/.cometbft")
	last.start(application)
	last.env = append(last.env, "OORT_DB_BACKEND=pebbledb")
	stops = startAll(hosts, moving[1], moved)
	require.Equal(t, byCometBFT, hashes(last, moved))
	halt := first.commit("oort=1") + 2
	handOver(stops, halt-1)

	for _, h := range hosts {
		h.env = append(h.env, fmt.Sprint("H=", halt))
	}
	stops = startAll(hosts, returning[0], halt-1)
	// Without the halt, another block would follow this one.
	require.Equal(t, halt, first.commit("halt=1"))
	byOort := handOver(stops, halt)

	startAll(hosts, returning[1], halt+1)
	sent := 0
	waitForSigners(last, 4, func() {
		sent++
		last.commit(fmt.Sprint("back=", sent))
	})
	for _, h := range hosts {
		status, err := h.client.Status(t.Context())
		require.NoError(t, err)
		require.NotContains(t, status.NodeInfo.Version, "oort")
		require.Equal(t, byOort, hashes(h, status.SyncInfo.LatestBlockHeight)[:halt])
		for _, key := range []string{"comet", "oort", "halt"} {
			found, err := h.client.TxSearch(t.Context(), "app.key='"+key+"'", true, nil, nil, "")
			require.NoError(t, err)
			require.Equal(t, 1, found.TotalCount, key)
		}
	}
}
