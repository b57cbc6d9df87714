package consensus

import (
	"io"
	"time"

	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/consensus/internal/application"
	"github.com/oortbft/oort/consensus/internal/chain"
	"github.com/oortbft/oort/consensus/internal/journal"
	"github.com/oortbft/oort/consensus/internal/outbound"
	"github.com/oortbft/oort/consensus/internal/pace"
	"github.com/oortbft/oort/consensus/internal/peers"
	"github.com/oortbft/oort/consensus/internal/proposing"
	"github.com/oortbft/oort/consensus/internal/records"
	"github.com/oortbft/oort/consensus/internal/report"
	"github.com/oortbft/oort/consensus/internal/signing"
	"github.com/oortbft/oort/consensus/internal/voter"
	"github.com/oortbft/oort/internal/signatures"
)

// parts lets Core have the fields of Parts, under a name that is not exported.
type parts = Parts

// rooms are the parts of an engine, and the height that they are at.
type rooms struct {
	parts
	config Config
	setup  chain.Setup

	app        *application.App
	clock      *pace.Clock
	journal    *journal.Journal
	pace       pace.Pace
	peers      peers.Table
	precommits outbound.Precommits
	records    *records.Records
	report     *report.Reporter
	archive    archive
	voterParts voter.Parts

	height *chain.Height
	// voter is nil on a node that only follows: it is no validator, is halted, or cannot read its log.
	voter *voter.Voter
}

// newRooms wires them together, and opens the log last.
func newRooms(config Config, parts Parts, now func() time.Time, random io.Reader) (*rooms, error) {
	rules, err := config.rules()
	if err != nil {
		return nil, err
	}
	if parts.Verifier == nil {
		parts.Verifier = signatures.Verify
	}
	signer, err := signing.New(parts.Signer, parts.State.ChainID, parts.Verifier, now)
	if err != nil {
		return nil, err
	}
	r := &rooms{config: config, parts: parts, clock: pace.NewClock(now)}
	r.pace.Waits.TimeoutCommit = config.MinBlockInterval
	r.setup = chain.Setup{Rules: rules, Address: signer.Address(), Verifier: parts.Verifier, DoubleSigned: r.doubleSigned}
	r.report = report.New(parts.Logger, report.Hooks{
		Prevoted:     parts.Hooks.Prevoted,
		Precommitted: parts.Hooks.Precommitted,
		Misbehaved:   parts.Hooks.Misbehaved,
	}, r.clock)
	r.records, err = records.Open(parts.Records, parts.BlockStore, chain.NextHeight(parts.State))
	if err != nil {
		return nil, err
	}
	r.app = application.New(application.Parts{
		Conn:       parts.App,
		StateStore: parts.StateStore,
		BlockStore: parts.BlockStore,
		Mempool:    parts.Mempool,
		Evidence:   parts.Evidence,
		Records:    r.records,
		Events:     parts.Events,
		Metrics:    parts.ExecutorMetrics,
		Logger:     parts.Logger,
		Now:        now,
	})
	r.journal, err = journal.Open(parts.Log)
	if err != nil {
		return nil, err
	}
	schedule := proposing.Schedule{
		CreateEmptyBlocks:    config.CreateEmptyBlocks,
		EmptyBlocksInterval:  config.EmptyBlocksInterval,
		MinBlockInterval:     config.MinBlockInterval,
		SkipMinBlockInterval: config.SkipMinBlockInterval,
	}
	r.voterParts = voter.Parts{
		App:          r.app,
		Clock:        r.clock,
		Journal:      r.journal,
		Pace:         &r.pace,
		Peers:        &r.peers,
		Pool:         parts.Mempool,
		Precommits:   &r.precommits,
		Proposer:     proposing.New(schedule, parts.Mempool, r.app, r.clock),
		Report:       r.report,
		Signer:       signer,
		Random:       random,
		SpareBytes:   config.SpareBytes,
		ResignHeight: config.ResignHeight,
	}
	return r, nil
}

func (r *rooms) doubleSigned(first, second *types.Vote) {
	r.Evidence.ReportConflictingVotes(first, second)
	r.report.Accuse(first.ValidatorAddress, report.DoubleSign, nil)
}

func (r *rooms) isHalted() bool {
	return r.config.HaltHeight > 0 && r.height.Number > r.config.HaltHeight
}

// started is when this validator first saw anybody want the current block, or the zero time.
func (r *rooms) started() time.Time {
	if r.voter == nil {
		return time.Time{}
	}
	return r.voter.Started()
}
