package bench

import (
	"encoding/json"
	"encoding/xml"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/cometbft/cometbft/abci/example/kvstore"
	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/testnet"
)

func TestBatchesHoldDistinctValidTransactions(t *testing.T) {
	app, seen := kvstore.NewInMemoryApplication(), map[string]bool{}
	for stream := range uint64(3) {
		var requests []struct{ Params struct{ Tx []byte } }
		require.NoError(t, json.Unmarshal(batch(newTxSource(usualTxSize, 1, stream)), &requests))
		for _, request := range requests {
			require.Len(t, request.Params.Tx, usualTxSize)
			response, err := app.CheckTx(t.Context(), &abci.RequestCheckTx{Tx: request.Params.Tx})
			require.NoError(t, err)
			require.True(t, response.IsOK())
			seen[string(request.Params.Tx[:keySize])] = true
		}
	}
	require.Len(t, seen, 3*batchSize)
}

func TestSpreadCountsUnansweredCalls(t *testing.T) {
	var samples []sample
	for i := time.Duration(200); i > 0; i-- {
		samples = append(samples, sample{took: i, committed: i <= 190})
	}
	require.Equal(t, Spread{Calls: 200, Unanswered: 10, P25: 50, Median: 100, P75: 150, P99: 198}, spreadOf(samples))
}

func TestTheSkewedCaseKeepsAQuorum(t *testing.T) {
	c := Cases()[slices.IndexFunc(Cases(), func(c Case) bool { return c.skewed })]
	powers := c.powers()
	require.NoError(t, testnet.Roster{Powers: powers}.Validate())
	require.InDelta(t, 33.0/2, float64(powers[0])/float64(powers[31]), 0.001)
	var total, down int64
	for _, power := range powers {
		total += power
	}
	for k := range c.down {
		down += powers[c.victim(k, nil)]
	}
	require.InDelta(t, 0.076, float64(down)/float64(total), 0.001)
}

func TestCometSettings(t *testing.T) {
	config, err := cometConfig(Fitted, false, []string{"db_backend=pebbledb", "consensus.timeout_prevote=7ms", "mempool.recheck=false"})
	require.NoError(t, err)
	require.Equal(t, "pebbledb", config.DBBackend)
	require.Equal(t, 7*time.Millisecond, config.Consensus.TimeoutPrevote)
	require.Equal(t, 300*time.Millisecond, config.Consensus.TimeoutPropose)
	require.False(t, config.Mempool.Recheck)
	config, err = cometConfig(Fitted, true, nil)
	require.NoError(t, err)
	require.Equal(t, 500*time.Millisecond, config.Consensus.TimeoutPropose)
	_, err = cometConfig(Tuned, false, []string{"mempool.rechek=false"})
	require.ErrorContains(t, err, "rechek")
}

func TestReportShowsLossesAndFailures(t *testing.T) {
	report := NewReport(Options{})
	took := func(contender string, d time.Duration) Result {
		return Result{Contender: contender, Latency: Spread{Calls: 1, P25: d, Median: d, P75: d, P99: d}}
	}
	report.Add(Case{Measure: Latency, targets: []target{median(Tuned, 0.8), tail(0.8)}},
		[]Result{took(Oort, 900*time.Millisecond), took(Tuned, time.Second), {Contender: Fitted, Error: "it crashed"}})
	report.Add(Case{Measure: Throughput, targets: []target{txRate(Tuned, 2)}},
		[]Result{{Contender: Oort, TxRate: 30, PartRates: []float64{30}}, {Contender: Tuned, TxRate: 10, PartRates: []float64{10}}})
	require.Equal(t, []Verdict{{Figure: "median / tuned's", Value: 0.9, Bound: 0.8}}, report.Outcomes[0].Verdicts)
	require.Equal(t, []Verdict{{Figure: "tx/s / tuned's", Value: 3, Bound: 2, AtLeast: true, Met: true}}, report.Outcomes[1].Verdicts)
	require.Error(t, report.Err())

	dir := t.TempDir()
	require.NoError(t, report.Write(dir))
	text, err := os.ReadFile(filepath.Join(dir, "bench.md"))
	require.NoError(t, err)
	require.Contains(t, string(text), "missed")
	require.Contains(t, string(text), "it crashed")
	require.NoError(t, xml.Unmarshal(report.plot(), &struct{}{}))
}
