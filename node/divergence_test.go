package node_test

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/privval"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/node"
	"github.com/oortbft/oort/node/nodetest"
)

var (
	trigger   = types.Tx("trigger=1")
	wrongHash = []byte("not what the others have")
)

// A notary notes every block that validators ask to sign, even those that their signers would refuse.
type notary struct {
	mu     sync.Mutex
	blocks map[string]map[string]bool // by validator, height, round and step
}

type notarised struct {
	*privval.FilePV
	*notary
}

func (s notarised) SignVote(chainID string, vote *cmtproto.Vote) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	seat := fmt.Sprintf("%X at %d/%d/%v", vote.ValidatorAddress, vote.Height, vote.Round, vote.Type)
	if s.blocks[seat] == nil {
		s.blocks[seat] = map[string]bool{}
	}
	s.blocks[seat][string(vote.BlockID.Hash)] = true
	return s.FilePV.SignVote(chainID, vote)
}

// startFlawed runs four validators, of which the first few have a flaw until they are restarted.
func startFlawed(t *testing.T, flawed int, flaw func(*tampered)) *nodetest.Network {
	signed, started := &notary{blocks: map[string]map[string]bool{}}, map[int]bool{}
	t.Cleanup(func() {
		for seat, hashes := range signed.blocks {
			require.Len(t, hashes, 1, "%s asked to sign twice", seat)
		}
	})
	network := nodetest.New(t, nodetest.Config{Configure: onlyWhenNeeded, NewApp: func(n *nodetest.Node) abci.Application {
		app := tampered{App: openKV(t, n)}
		if n.Index < flawed && !started[n.Index] {
			flaw(&app)
		}
		started[n.Index] = true
		return app
	}})
	for _, n := range network.Nodes {
		n.Options = []node.Option{node.WithSigner(notarised{privval.LoadFilePV(n.Config.PrivValidatorKeyFile(), n.Config.PrivValidatorStateFile()), signed})}
		n.Start()
	}
	network.WaitForHeight(network.Nodes[0].Commit([]byte("before=1")).Height + 1)
	return network
}

func hashesWrongly(app *tampered) {
	app.finalize = func(request *abci.RequestFinalizeBlock, response *abci.ResponseFinalizeBlock) error {
		if types.ToTxs(request.Txs).Index(trigger) >= 0 {
			response.AppHash = wrongHash
		}
		return nil
	}
}

func waitForTrouble(t *testing.T, network *nodetest.Network, n *nodetest.Node) (trouble string) {
	network.WaitFor(fmt.Sprintf("node %d to be unwell", n.Index), func() bool {
		var code int
		code, trouble = fetch(t, url(n)+"/health", "")
		return code != http.StatusOK
	})
	return trouble
}

func rollBack(t *testing.T, n *nodetest.Node, hard bool, want int64) {
	n.Stop()
	height, _, err := node.Rollback(n.Config, hard)
	require.NoError(t, err)
	require.Equal(t, want, height)
	n.Start()
}

func TestOneDivergedApplicationIsReportedAndRolledBack(t *testing.T) {
	t.Parallel()
	network := startFlawed(t, 1, hashesWrongly)
	diverged, sound := network.Nodes[0], network.Nodes[1]
	height := sound.Commit(trigger).Height
	sound.Commit([]byte("after=1"))

	trouble := waitForTrouble(t, network, diverged)
	for _, fact := range []string{fmt.Sprint("height ", height), fmt.Sprintf("%X", wrongHash), block(t, sound, height+1).AppHash.String(), "oort rollback"} {
		require.Contains(t, trouble, fact)
	}
	network.WaitFor("/status to show it too", func() bool {
		_, status := fetch(t, url(diverged)+"/status", "")
		return strings.Contains(status, `"trouble"`) && strings.Contains(status, `"catching_up":true`)
	})
	must(sound.Client.Health(t.Context()))

	rollBack(t, diverged, true, height-1)
	sound.Stop() // the chain now needs the mended node
	diverged.Commit([]byte("mended=1"))
	require.Equal(t, "1", value(t, diverged, "after"))
	must(diverged.Client.Health(t.Context()))
}

func TestTwoDivergedApplicationsHaltTheChainUntilTheyAreRolledBack(t *testing.T) {
	t.Parallel()
	network := startFlawed(t, 2, hashesWrongly)
	sound := network.Nodes[3]
	height := sound.Commit(trigger).Height
	send(t, sound, []byte("waiting=1"))
	for _, n := range network.Nodes {
		waitForTrouble(t, network, n)
		require.Equal(t, height, n.Height())
	}
	for _, n := range network.Nodes[:2] {
		rollBack(t, n, false, height-1)
	}
	network.WaitForHeight(sound.Commit([]byte("resumed=1")).Height)
	for _, n := range network.Nodes {
		require.Equal(t, "1", value(t, n, "waiting"))
		must(n.Client.Health(t.Context()))
	}
}

func TestAHeightSplitByProcessProposalEndsUnaided(t *testing.T) {
	t.Parallel()
	var split atomic.Int64
	network := startFlawed(t, 2, func(app *tampered) {
		// These two refuse the transaction until they have been asked a few times.
		app.accept = func(txs [][]byte) bool { return types.ToTxs(txs).Index(trigger) < 0 || split.Add(1) > 20 }
	})
	network.WaitForHeight(network.Nodes[3].Commit(trigger).Height)
	require.Positive(t, split.Load())
	for _, n := range network.Nodes {
		require.Equal(t, "1", value(t, n, "trigger"))
		must(n.Client.Health(t.Context()))
	}
}

func TestValidatorsThatHaveLostTheirLogsGoOnOnlyWithResignHeight(t *testing.T) {
	t.Parallel()
	var rejecting atomic.Bool
	network := nodetest.Start(t, nodetest.Config{Configure: onlyWhenNeeded, NewApp: func(n *nodetest.Node) abci.Application {
		return tampered{App: openKV(t, n), accept: func([][]byte) bool { return !rejecting.Load() }}
	}})
	first := network.Nodes[0]
	network.WaitForHeight(first.Commit([]byte("before=1")).Height + 1)
	stuck := first.Height() + 1
	rejecting.Store(true)
	send(t, first, trigger)
	for _, n := range network.Nodes {
		require.Contains(t, waitForTrouble(t, network, n), "rejected every proposal")
	}
	for _, n := range network.Nodes {
		n.Stop()
		require.NoError(t, os.Remove(filepath.Join(n.Config.DataDir(), "oort.wal")))
	}
	rejecting.Store(false)
	first.Start()
	require.Contains(t, first.Log(), fmt.Sprint("--resign-height ", stuck))
	first.Stop()

	for _, n := range network.Nodes {
		n.Options = append(n.Options, node.WithResignHeight(stuck))
		n.Start()
	}
	network.WaitForHeight(first.Commit([]byte("after=1")).Height + 1)
	require.Greater(t, block(t, first, stuck+1).LastCommit.Round, int32(1))
}
