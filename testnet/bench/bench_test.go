package bench

import (
	"encoding/json"
	"encoding/xml"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cometbft/cometbft/abci/example/kvstore"
	abci "github.com/cometbft/cometbft/abci/types"
	cmtconfig "github.com/cometbft/cometbft/config"
	"github.com/cometbft/cometbft/types"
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
	config, err := cometConfig(Fitted, false, []string{
		"db_backend=pebbledb", "consensus.timeout_prevote=7ms", "mempool.recheck=false",
	})
	require.NoError(t, err)
	require.Equal(t, "pebbledb", config.DBBackend)
	require.Equal(t, 7*time.Millisecond, config.Consensus.TimeoutPrevote)
	require.Equal(t, 300*time.Millisecond, config.Consensus.TimeoutPropose)
	require.False(t, config.Mempool.Recheck)
	config, err = cometConfig(Fitted, true, nil)
	require.NoError(t, err)
	require.Equal(t, 500*time.Millisecond, config.Consensus.TimeoutPropose)
	config, err = cometConfig(Defaults, true, nil)
	require.NoError(t, err)
	require.Equal(t, cmtconfig.DefaultConsensusConfig(), config.Consensus)
	require.Equal(t, cmtconfig.DefaultMempoolConfig(), config.Mempool)
	_, err = cometConfig(Tuned, false, []string{"mempool.rechek=false"})
	require.ErrorContains(t, err, "rechek")
}

func TestReportShowsLossesAndFailures(t *testing.T) {
	report := NewReport(Options{})
	took := func(contender string, d time.Duration) Result {
		return Result{Contender: contender, Latency: Spread{Calls: 1, P25: d, Median: d, P75: d, P99: d}}
	}
	report.Add(Case{Measure: Latency, targets: []target{{Leader, Tuned, median, 0.8}, {Leader, Fitted, tail, 0.8}}},
		[]Result{took(Leader, 900*time.Millisecond), took(Tuned, time.Second), {Contender: Fitted, Error: "it crashed"}})
	report.Add(Case{Measure: Throughput, targets: []target{{Agreement, Tuned, txRate, 2}, {Leader, Tuned, txRate, 2}}},
		[]Result{
			{Contender: Agreement, TxRate: 30, PartRates: []float64{30}},
			{Contender: Tuned, TxRate: 10, PartRates: []float64{10}},
		})
	require.Equal(t, []Verdict{{Figure: "leader: median / tuned's", Value: 0.9, Bound: 0.8}}, report.Outcomes[0].Verdicts)
	require.Equal(t, []Verdict{{Figure: "agreement: tx/s / tuned's", Value: 3, Bound: 2, AtLeast: true, Met: true}},
		report.Outcomes[1].Verdicts)
	require.Error(t, report.Err())

	dir := t.TempDir()
	require.NoError(t, report.Write(dir))
	text, err := os.ReadFile(filepath.Join(dir, "bench.md"))
	require.NoError(t, err)
	require.Contains(t, string(text), "missed")
	require.Contains(t, string(text), "it crashed")
	require.NoError(t, xml.Unmarshal(report.plot(), &struct{}{}))
}

func TestChoosingContenders(t *testing.T) {
	with := func(name string, engines ...string) []string {
		c, err := Cases()[slices.IndexFunc(Cases(), func(c Case) bool { return c.Name == name })].With(engines)
		require.NoError(t, err)
		return c.Contenders
	}
	require.Equal(t, []string{Agreement, Leader, Tuned}, with("latency-4-one-down", Tuned, Oort))
	require.Equal(t, []string{MainProtocol}, with("latency-4-one-down", MainProtocol))
	require.Equal(t, []string{MainProtocol}, with("main-protocol-4", Oort, Tuned, Fitted))
	_, err := Case{}.With([]string{"tendermint"})
	require.ErrorContains(t, err, "agreement, leader")
}

func TestDelaysABlock(t *testing.T) {
	at := func(minute time.Duration, height int64) mark {
		return mark{at: time.Time{}.Add(minute * time.Minute), height: height}
	}
	slowing := delaysOf([]mark{at(0, 0), at(1, 120), at(9, 940), at(10, 1000)}, wide)
	require.Equal(t, BlockDelays{Whole: 12, FirstMinute: 10, LastMinute: 20}, slowing)
	stopped := delaysOf([]mark{at(0, 7), at(1, 7)}, wide)
	require.Zero(t, stopped)

	report := NewReport(Options{})
	report.Add(outageCases()[2], []Result{{Contender: Agreement, Delays: slowing}, {Contender: Leader, Delays: stopped}})
	require.Equal(t, []Verdict{
		{Figure: "agreement: delays a block", Value: 12, Bound: 16, Met: true},
		{Figure: "agreement: last minute / first", Value: 2, Bound: sameSpeed},
		{Figure: "leader: delays a block", Bound: 16},
	}, report.Outcomes[0].Verdicts)
}

func TestSharesOfCommitsAndTurns(t *testing.T) {
	near, far := types.Address("near"), types.Address("far")
	block := func(lead types.Address, farVote types.BlockIDFlag) types.SignedHeader {
		return types.SignedHeader{Header: &types.Header{ProposerAddress: lead},
			Commit: &types.Commit{Signatures: []types.CommitSig{
				{BlockIDFlag: types.BlockIDFlagCommit, ValidatorAddress: near}, {BlockIDFlag: farVote, ValidatorAddress: far},
			}}}
	}
	blocks := []types.SignedHeader{
		block(near, types.BlockIDFlagAbsent), block(far, types.BlockIDFlagCommit),
		block(near, types.BlockIDFlagNil), block(near, types.BlockIDFlagAbsent),
	}
	result := Result{Shares: []Share{shareOf(near, blocks, 2), shareOf(far, blocks, 2)}}
	require.Equal(t, []Share{{Commits: 1, Turns: 1.5}, {Commits: 0.25, Turns: 0.5}}, result.Shares)
	require.Equal(t, result.Shares[1], result.leastShares())
}

func TestTheSleepingApplicationExecutesAhead(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		app, txs := &sleepingApp{Application: kvstore.NewInMemoryApplication()}, slices.Repeat([][]byte{[]byte("a=b")}, 10)
		finalize := func(block string) time.Duration {
			_, err := app.ProcessProposal(t.Context(), &abci.RequestProcessProposal{Hash: []byte("accepted"), Txs: txs})
			require.NoError(t, err)
			time.Sleep(60 * time.Millisecond) // the votes
			start := time.Now()
			_, err = app.FinalizeBlock(t.Context(), &abci.RequestFinalizeBlock{Hash: []byte(block), Txs: txs})
			require.NoError(t, err)
			return time.Since(start)
		}
		require.Equal(t, 50*time.Millisecond, finalize("accepted"))
		require.Equal(t, 110*time.Millisecond, finalize("another"))
	})
}

func TestOptionsChangeACaseAndTakeItsTargets(t *testing.T) {
	options := Options{Duration: time.Second, TxSize: 100_000, UploadMbit: 100}
	require.NoError(t, options.Validate())
	changed := trial{Case: throughputCases()[0].changedBy(options), contender: Agreement}
	require.EqualValues(t, 12_500_000, changed.spec().Upload)
	require.Contains(t, changed.spec().Settings, "rpc.max_body_bytes=2000000")
	require.Equal(t, []int{40, 120, 360}, changed.backlogs())

	report := NewReport(options)
	report.Add(changed.Case, []Result{{Contender: Agreement, TxRate: 1}, {Contender: Tuned, TxRate: 1}})
	require.Empty(t, report.Outcomes[0].Verdicts)
	require.ErrorContains(t, Options{Duration: time.Second, TxSize: keySize}.Validate(), "--tx-size")
}
