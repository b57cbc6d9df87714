package bench

// A target bounds a figure of one of Oort's contenders or, if it names a peer, the ratio to the peer's.
type target struct {
	of, peer string
	figure   figure
	bound    float64
}

// A figure is zero if it was not measured.
type figure struct {
	name           string
	read           func(Result) float64
	higherIsBetter bool
}

var (
	median     = figure{"median", func(r Result) float64 { return r.Latency.Median.Seconds() }, false}
	tail       = figure{"p99", func(r Result) float64 { return r.Latency.P99.Seconds() }, false}
	txRate     = figure{"tx/s", func(r Result) float64 { return r.TxRate }, true}
	memory     = figure{"peak memory", func(r Result) float64 { return float64(r.PeakMemory) }, false}
	firstRound = figure{"share in the first round", func(r Result) float64 { return r.FirstRound }, true}
	blockRate  = figure{"blocks/s", func(r Result) float64 { return r.BlockRate }, true}
	growth     = figure{"growth of CPU a transaction", Result.growth, false}
	delays     = figure{"delays a block", func(r Result) float64 { return r.Delays.Whole }, false}
	slowdown   = figure{"last minute / first", func(r Result) float64 { return r.Delays.slowdown() }, false}
	inCommits  = figure{"least share of commits", func(r Result) float64 { return r.leastShares().Commits }, true}
	turnsLed   = figure{"least share of turns led", func(r Result) float64 { return r.leastShares().Turns }, true}
)

// judge returns false if a figure that the target needs was not measured.
func (t target) judge(results map[string]Result) (Verdict, bool) {
	own, measured := results[t.of]
	verdict := Verdict{
		Figure: t.of + ": " + t.figure.name, Value: t.figure.read(own), Bound: t.bound, AtLeast: t.figure.higherIsBetter,
	}
	if t.figure.name == slowdown.name && own.Delays.FirstMinute == 0 {
		return verdict, false
	}
	if t.peer != "" {
		peers := t.figure.read(results[t.peer])
		if peers == 0 {
			return verdict, false
		}
		verdict.Figure += " / " + t.peer + "'s"
		verdict.Value /= peers
	}
	if verdict.AtLeast {
		verdict.Met = verdict.Value >= t.bound
	} else {
		verdict.Met = verdict.Value > 0 && verdict.Value <= t.bound
	}
	return verdict, measured
}
