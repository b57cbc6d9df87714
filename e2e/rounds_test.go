package e2e

import (
	"bytes"
	"context"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/cometbft/cometbft/abci/example/kvstore"
	abciserver "github.com/cometbft/cometbft/abci/server"
	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/consensus"
)

// An oracle puts its own price first in its proposals, and rejects a block whose price is far from its own,
// or that holds poison.
type oracle struct {
	*kvstore.Application
	price atomic.Int64
}

var poison = []byte("poison=1")

func (o *oracle) PrepareProposal(_ context.Context, request *abci.RequestPrepareProposal) (*abci.ResponsePrepareProposal, error) {
	return &abci.ResponsePrepareProposal{Txs: slices.Insert(request.Txs, 0, fmt.Appendf(nil, "price=%d at %d", o.price.Load(), request.Height))}, nil
}

func (o *oracle) ProcessProposal(_ context.Context, request *abci.RequestProcessProposal) (*abci.ResponseProcessProposal, error) {
	var price int64
	_, err := fmt.Sscanf(string(request.Txs[0]), "price=%d", &price)
	poisoned := slices.ContainsFunc(request.Txs, func(tx []byte) bool { return bytes.Equal(tx, poison) })
	status := abci.ResponseProcessProposal_ACCEPT
	if gap := price - o.price.Load(); err != nil || gap > 10 || gap < -10 || poisoned {
		status = abci.ResponseProcessProposal_REJECT
	}
	return &abci.ResponseProcessProposal{Status: status}, nil
}

// upWithOracles runs four nodes as processes, each on an application in this one.
func upWithOracles(t *testing.T) (c *cluster, oracles []*oracle) {
	var addresses []string
	for i := range 4 {
		app := &oracle{Application: kvstore.NewInMemoryApplication()}
		app.price.Store(100 + int64(i))
		address := "unix://" + filepath.Join(binDir, fmt.Sprintf("%p.sock", app))
		server := abciserver.NewSocketServer(address, app)
		require.NoError(t, server.Start())
		t.Cleanup(func() { require.NoError(t, server.Stop()) })
		oracles, addresses = append(oracles, app), append(addresses, address)
	}
	c = up(t, "--app", strings.Join(addresses, ","))
	c.exchange("before", 0, 1, 2, 3)
	return c, oracles
}

func (c *cluster) decision(node int, height int64) consensus.Decision {
	decision, err := c.clients[node].Decision(c.t.Context(), height)
	require.NoError(c.t, err)
	return decision
}

func (c *cluster) round(node int) (round int) {
	state, err := c.clients[node].ConsensusState(c.t.Context())
	require.NoError(c.t, err)
	_, hrs, _ := strings.Cut(string(state.RoundState), `"height/round/step"`)
	_, err = fmt.Sscanf(strings.Split(hrs, "/")[1], "%d", &round)
	require.NoError(c.t, err)
	return round
}

func TestAChainOutlastsPriceFeedsThatDisagree(t *testing.T) {
	t.Parallel()
	c, oracles := upWithOracles(t)
	// With two of four off alike, a later round may even commit. When no two agree, none can.
	for i, prices := range [][]int64{{100, 101, 500, 501}, {100, 200, 500, 900}} {
		for k, app := range oracles {
			app.price.Store(prices[k])
		}
		first := c.height(0) + 1
		eventually(t, "several rounds", func(context.Context) bool {
			last := c.height(0)
			return c.round(0) >= 3 || (i == 0 && last >= first && c.decision(0, last).CommitRound > 0)
		})
		stuck := c.height(0) + 1
		for k, app := range oracles {
			app.price.Store(100 + int64(k))
		}
		c.exchange(fmt.Sprint("after", i), 0, 1, 2, 3)
		require.True(t, i == 0 || c.decision(0, stuck).CommitRound >= 3)
	}
	c.do("check")
}

func TestATransactionThatEveryApplicationRejectsIsGoneAfterARestart(t *testing.T) {
	t.Parallel()
	c, _ := upWithOracles(t)
	_, err := c.clients[0].BroadcastTxSync(t.Context(), poison)
	require.NoError(t, err)
	for _, client := range c.clients {
		eventually(t, "the node to say why it is stuck", func(ctx context.Context) bool {
			_, err := client.Health(ctx)
			return err != nil && strings.Contains(err.Error(), "rejected every proposal")
		})
	}
	c.do("kill 0 1 2 3")
	c.do("restart 0 1 2 3")
	c.exchange("after", 0, 1, 2, 3)
	c.do("check")
}
