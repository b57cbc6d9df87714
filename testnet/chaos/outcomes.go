package chaos

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/url"
	"regexp"
	"slices"
	"strings"

	abci "github.com/cometbft/cometbft/abci/types"
	rpctypes "github.com/cometbft/cometbft/rpc/jsonrpc/types"

	"github.com/oortbft/oort/testnet/check"
)

// How far a transaction got.
const (
	succeeded  = "succeeded"
	failed     = "failed in a block"
	refused    = "refused by CheckTx"
	unanswered = "not confirmed"
)

// maxKinds bounds the logs that are told apart under one stage and code.
const maxKinds = 8

// A txOutcome is what a sender heard of its transaction.
type txOutcome struct {
	stage string
	code  uint32
	log   string
}

func executed(result *abci.ExecTxResult) txOutcome {
	if result.IsErr() {
		return txOutcome{failed, result.Code, result.Log}
	}
	return txOutcome{stage: succeeded}
}

func unconfirmedBy(err error) txOutcome {
	if answer, ok := errors.AsType[*rpctypes.RPCError](err); ok {
		return txOutcome{stage: unanswered, log: cmp.Or(answer.Data, answer.Message)}
	}
	if errors.Is(err, context.DeadlineExceeded) || errors.Is(err, context.Canceled) {
		return txOutcome{stage: unanswered, log: "no answer in time"}
	}
	if _, ok := errors.AsType[*url.Error](err); ok {
		return txOutcome{stage: unanswered, log: "the connection to the node failed"}
	}
	return txOutcome{stage: unanswered, log: err.Error()}
}

func (f txOutcome) String() string {
	text := f.stage
	if f.code != 0 {
		text += fmt.Sprint(" with code ", f.code)
	}
	if f.log != "" {
		text += fmt.Sprintf(": %.200s", strings.Join(strings.Fields(f.log), " "))
	}
	return text
}

// A Tally counts the transactions that ended alike. Log is the first one's: the others' may differ in
// their numbers, hashes and addresses.
type Tally struct {
	Count  int    `json:"count"`
	Result string `json:"result"`
	Code   uint32 `json:"code"`
	Log    string `json:"log"`
}

func (t Tally) String() string { return txOutcome{t.Result, t.Code, t.Log}.String() }

var wordWithDigit = regexp.MustCompile(`\w*\d\w*`)

// tally puts the commonest first.
func tally(outcomes []txOutcome) (tallies []Tally) {
	places, kinds := map[txOutcome]int{}, map[txOutcome]int{}
	for _, f := range outcomes {
		kind, code := txOutcome{f.stage, f.code,
			wordWithDigit.ReplaceAllString(f.log, "#")}, txOutcome{stage: f.stage, code: f.code}
		if _, known := places[kind]; !known && kinds[code] >= maxKinds {
			f.log = "other logs"
			kind = f
		}
		if _, known := places[kind]; !known {
			places[kind] = len(tallies)
			kinds[code]++
			tallies = append(tallies, Tally{Result: f.stage, Code: f.code, Log: f.log})
		}
		tallies[places[kind]].Count++
	}
	slices.SortStableFunc(tallies, func(a, b Tally) int { return b.Count - a.Count })
	return tallies
}

// Print writes the outcome and how to replay it, the checks, what became of the transactions, and each
// log's first error.
func (r *Report) Print(w io.Writer) {
	r.printOutcome(w)
	fmt.Fprintln(w)
	r.Checks.Print(w)
	r.printDetails(w)
}

func (r *Report) printOutcome(w io.Writer) {
	if r.Passed {
		judged := slices.DeleteFunc(slices.Clone(r.Checks), func(c check.Result) bool { return c.Skipped })
		fmt.Fprintf(w, "Passed %d checks; %d had nothing to judge.\n", len(judged), len(r.Checks)-len(judged))
	} else {
		fmt.Fprintln(w, "Failed", r.Cause)
	}
	if r.Replay != "" {
		fmt.Fprintln(w, "Replay:", r.Replay)
	}
}

func (r *Report) printDetails(w io.Writer) {
	fmt.Fprintln(w, "\nTransactions:")
	for _, t := range r.Tallies {
		fmt.Fprintf(w, "%8d %s\n", t.Count, t)
	}
	if len(r.FirstErrors) > 0 {
		fmt.Fprintln(w, "\nThe first error in each log:")
	}
	for _, quote := range r.FirstErrors {
		fmt.Fprintf(w, "  %s: %s\n", quote.Log, quote.Line)
	}
}
