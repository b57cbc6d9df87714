package chaos

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/internal/plot"
	"github.com/oortbft/oort/testnet"
	"github.com/oortbft/oort/testnet/check"
)

func TestALoadFailsWhenItsSuccessesStopForGood(t *testing.T) {
	stages := map[rune]string{'+': succeeded, '-': failed, 'x': refused, '?': unanswered}
	for history, verdict := range map[string]string{
		"+++++----------":                        "FAILED",
		"+?xxxxx??-----":                         "FAILED",
		"----":                                   "FAILED",
		"+++++---":                               "ok",
		"+++++????????????":                      "ok",
		"+--------------------+":                 "ok",
		"-------+---------+-----+--------------": "ok", // most are meant to fail
	} {
		var outcomes []txOutcome
		for _, sign := range history {
			outcomes = append(outcomes, txOutcome{stage: stages[sign]})
		}
		require.Equal(t, verdict, judgeLoad(outcomes, false).Verdict(), history)
	}
	silence := []txOutcome{{stage: unanswered}}
	require.Equal(t, "FAILED", judgeLoad(silence, false).Verdict())
	require.Equal(t, "skipped", judgeLoad(silence, true).Verdict(), "a crash explains it")
}

func TestTheCauseIsOneLineAndNotAConsequence(t *testing.T) {
	failure := func(name, violation string) check.Result {
		return check.Result{Name: name, Failures: 1, Violations: []string{violation}}
	}
	require.Equal(t, `"no node crashed": node2 stopped: panic`, causeOf(check.Results{
		{Name: check.OneBlock}, failure(check.NothingLost, "node1 ends at block 3"),
		failure(NoCrash, "node2 stopped:\n  panic"), failure(Progress, "block 5 did not come"),
	}))
	require.Empty(t, causeOf(check.Results{{Name: NoCrash}}))
}

func TestRandomHoldsEachFaultLongEnoughToJudgeIt(t *testing.T) {
	random := BuiltIns()[len(BuiltIns())-1]
	scenario, err := random.Scenario(testnet.EqualPowers(4), 200*time.Millisecond, 1)
	require.NoError(t, err)
	_, steps, err := scenario.compile()
	require.NoError(t, err)
	judged := 0
	for _, next := range steps {
		if next.wait >= leastJudged {
			judged++
		}
	}
	require.GreaterOrEqual(t, judged, mixRounds)
}

func TestTransactionsFromAPipeAreReadOnceAndKeptForTheReplay(t *testing.T) {
	reader, writer, err := os.Pipe()
	require.NoError(t, err)
	defer reader.Close()
	_, err = writer.WriteString("pay:{sender}:{n}\n")
	require.NoError(t, err)
	require.NoError(t, writer.Close())

	options := Options{
		Dir: t.TempDir(), TxFile: fmt.Sprint("/dev/fd/", reader.Fd()), Seed: 7, Senders: 2,
		Command: []string{"oort", "chaos", "--app-cmd=my app"},
	}
	for sender := range options.Senders {
		require.NoError(t, options.readTxFile())
		workload, err := options.workload(sender)
		require.NoError(t, err)
		tx, _ := workload(0, nil)
		require.Equal(t, fmt.Sprintf("pay:%d:0", sender), string(tx))
	}

	replay, err := options.saveReplay(Scenario{Roster: testnet.Roster{Powers: []int64{1}}, Steps: []string{"heal"}})
	require.NoError(t, err)
	require.Equal(t, "oort chaos '--app-cmd=my app' DIR/scenario.toml --seed 7 --txs DIR/txs.txt",
		strings.ReplaceAll(replay, options.Dir, "DIR"))
	_, err = Load(filepath.Join(options.Dir, "scenario.toml"))
	require.NoError(t, err)
	_, err = LoadWorkload(filepath.Join(options.Dir, "txs.txt"))
	require.NoError(t, err)
}

func TestEveryFaultIsOnTheChart(t *testing.T) {
	p := page{Report: &Report{Faults: []Mark{
		{time.Second, "kill 0"}, {time.Second, "restart 0"}, {50 * time.Second, "reset"}, {55 * time.Second, "heal"},
	}}}
	p.drawFaults(plot.Scale{High: 100, To: 100})
	require.Equal(t, []stroke{{1, "kill 0; restart 0", "kill 0; restart 0"}, {50, "reset", ""}, {55, "heal", "heal"}},
		p.Strokes)
}

func TestANodeIsStrandedOnlyIfNobodyHoldsItsNextBlock(t *testing.T) {
	o := &observer{holds: map[int]blockRange{0: {1, 9}, 1: {11, 15}, 2: {10, 14}}}
	require.False(t, o.stranded(0))
	delete(o.holds, 2)
	require.True(t, o.stranded(0))
	require.False(t, o.stranded(1), "nobody is ahead")
	require.False(t, o.stranded(2), "it does not answer")
}
