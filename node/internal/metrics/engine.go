package metrics

import (
	"bytes"
	"strconv"
	"time"

	sm "github.com/cometbft/cometbft/state"
	"github.com/cometbft/cometbft/types"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/oortbft/oort/consensus"
	"github.com/oortbft/oort/node/internal/monitor"
)

const (
	byValidator = "validator_address"
	// maxRoundLabel stands for all later rounds too, to bound the number of series.
	maxRoundLabel = 10
)

// Engine measures the chain from the engine's hooks, which all run on one goroutine.
type Engine struct {
	self  types.Address
	state sm.State

	height, latestHeight, rounds, txs, totalTxs, blockBytes prometheus.Gauge
	validators, power, missing, missingPower                prometheus.Gauge
	byzantine, byzantinePower                               prometheus.Gauge
	ownPower, ownMissed, ownLastSigned                      prometheus.Gauge
	interval, duration                                      prometheus.Observer
	decisions, chosen, leftOut, misbehaviour                *prometheus.CounterVec
}

// Engine registers the metrics of consensus for the validator self.
func (m *Metrics) Engine(self types.Address) *Engine {
	gauge := func(name, help string) prometheus.Gauge { return m.gauge("consensus_"+name, help).WithLabelValues() }
	own := func(name, help string) prometheus.Gauge {
		return m.gauge("consensus_"+name, help, byValidator).WithLabelValues(self.String())
	}
	seconds := prometheus.ExponentialBuckets(0.005, 2, 14)
	return &Engine{
		self:           self,
		height:         gauge("height", "The height in progress."),
		latestHeight:   gauge("latest_block_height", "The last committed height."),
		rounds:         gauge("rounds", "The round of the last block's commit."),
		txs:            gauge("num_txs", "Transactions in the last block."),
		totalTxs:       gauge("total_txs", "Transactions committed since the node started."),
		blockBytes:     gauge("block_size_bytes", "The last block's size."),
		validators:     gauge("validators", "Validators in the set."),
		power:          gauge("validators_power", "Their total power."),
		missing:        gauge("missing_validators", "Validators absent from the last block's commit."),
		missingPower:   gauge("missing_validators_power", "Their total power."),
		byzantine:      gauge("byzantine_validators", "Validators that the last block has evidence against."),
		byzantinePower: gauge("byzantine_validators_power", "Their total power."),
		ownPower:       own("validator_power", "This validator's power."),
		ownMissed:      own("validator_missed_blocks", "Commits that this validator was absent from."),
		ownLastSigned: own("validator_last_signed_height",
			"The last block whose last commit has this validator's signature."),
		interval: m.histogram("consensus_block_interval_seconds", "Time between blocks, by their headers.",
			seconds).WithLabelValues(),
		duration: m.histogram("consensus_decision_seconds", "Time from a height's first proposal to its commit.",
			seconds).WithLabelValues(),
		decisions: m.counter("consensus_decisions_total",
			"Blocks, by the round of their commit, how it was decided, and in which early round or phase.", "how",
			"round", "commit_round"),
		chosen: m.counter("consensus_proposals_chosen_total",
			"Heights at which a validator's proposal was chosen.", byValidator),
		leftOut:      m.counter("consensus_proposals_left_out_total", "Heights at which it was not.", byValidator),
		misbehaviour: m.counter("consensus_misbehaviour_total", "Faults seen from a validator.", byValidator, "kind"),
	}
}

// Entered is the engine's hook.
func (e *Engine) Entered(state sm.State) {
	e.forgetDeparted(state.Validators)
	e.state = state
	e.height.Set(float64(max(state.LastBlockHeight+1, state.InitialHeight)))
	e.latestHeight.Set(float64(state.LastBlockHeight))
	e.validators.Set(float64(state.Validators.Size()))
	e.power.Set(float64(state.Validators.TotalVotingPower()))
	var power int64
	if _, self := state.Validators.GetByAddress(e.self); self != nil {
		power = self.VotingPower
	}
	e.ownPower.Set(float64(power))
}

// forgetDeparted keeps the number of series in proportion to the validator set.
func (e *Engine) forgetDeparted(next *types.ValidatorSet) {
	if e.state.Validators == nil {
		return
	}
	for i, validator := range e.state.Validators.Validators {
		inPlace := i < next.Size() && bytes.Equal(next.Validators[i].Address, validator.Address)
		if !inPlace && !next.HasAddress(validator.Address) {
			for _, series := range []*prometheus.CounterVec{e.chosen, e.leftOut, e.misbehaviour} {
				series.DeletePartialMatch(prometheus.Labels{byValidator: validator.Address.String()})
			}
		}
	}
}

// Committed is the engine's hook.
func (e *Engine) Committed(block *types.Block, decision consensus.Decision) {
	e.rounds.Set(float64(decision.CommitRound))
	e.txs.Set(float64(len(block.Txs)))
	e.totalTxs.Add(float64(len(block.Txs)))
	e.blockBytes.Set(float64(block.Size()))
	e.countAccused(block)
	// A block may be executed without its height having been entered.
	if e.state.LastBlockHeight > 0 && block.Height == e.state.LastBlockHeight+1 {
		e.interval.Observe(block.Time.Sub(e.state.LastBlockTime).Seconds())
		e.countSignatures(block)
	}
	e.decisions.WithLabelValues(decision.How, strconv.Itoa(int(decision.Round)),
		strconv.Itoa(int(min(decision.CommitRound, maxRoundLabel)))).Inc()
	if decision.How != consensus.ByFetch {
		e.duration.Observe(decision.Duration.Seconds())
	}
	for _, proposal := range decision.Proposals {
		series := e.leftOut
		if proposal.Chosen {
			series = e.chosen
		}
		series.WithLabelValues(proposal.Validator.String()).Inc()
	}
}

func (e *Engine) countSignatures(block *types.Block) {
	var missing, missingPower int64
	for i, signature := range block.LastCommit.Signatures {
		validator := e.state.LastValidators.Validators[i]
		absent, own := signature.BlockIDFlag == types.BlockIDFlagAbsent, bytes.Equal(validator.Address, e.self)
		if absent {
			missing++
			missingPower += validator.VotingPower
		}
		switch {
		case own && absent:
			e.ownMissed.Inc()
		case own:
			e.ownLastSigned.Set(float64(block.Height))
		}
	}
	e.missing.Set(float64(missing))
	e.missingPower.Set(float64(missingPower))
}

func (e *Engine) countAccused(block *types.Block) {
	accused := block.Evidence.Evidence.ToABCI()
	var power int64
	for _, misbehaviour := range accused {
		power += misbehaviour.Validator.Power
	}
	e.byzantine.Set(float64(len(accused)))
	e.byzantinePower.Set(float64(power))
}

// Misbehaved is the engine's hook.
func (e *Engine) Misbehaved(validator types.Address, kind string) {
	e.misbehaviour.WithLabelValues(validator.String(), kind).Inc()
}

// WatchStatus adds the gauges that come from the node's monitor.
func (m *Metrics) WatchStatus(node *monitor.Monitor) {
	status := node.Status
	m.Watch("consensus_online_validators_power", "The power of the validators that are running and in reach.",
		func() float64 { return float64(node.OnlinePower()) })
	oneIf := func(condition bool) float64 {
		if condition {
			return 1
		}
		return 0
	}
	m.Watch("blocksync_syncing", "1 while the node catches up.", func() float64 { return oneIf(status().CatchingUp) })
	m.Watch("consensus_trouble", "1 if the node cannot go on unaided; /health says why.",
		func() float64 { return oneIf(status().Trouble != "") })
	m.Watch("consensus_waiting_seconds",
		"How long the height in progress has taken. 0 while there is nothing to agree on.", func() float64 {
			now := status()
			busy := now.Step != "idle" && now.Step != "halted" && !now.Since.IsZero()
			return oneIf(busy) * time.Since(now.Since).Seconds()
		})
}
