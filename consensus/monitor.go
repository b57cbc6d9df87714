package consensus

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	sm "github.com/cometbft/cometbft/state"
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/consensus/internal/chain"
	"github.com/oortbft/oort/consensus/internal/peers"
	"github.com/oortbft/oort/consensus/internal/report"
	"github.com/oortbft/oort/internal/message"
	"github.com/oortbft/oort/protocol"
)

// statusInterval is how stale the details of a Status may be. Its height, lead and trouble never are.
const statusInterval = 100 * time.Millisecond

// maxLateness is the most that a linked validator is taken to lag by. More is a partition or a restart.
const maxLateness = 2 * time.Second

// A monitor describes the rooms to the operator, in the Status and in the log.
type monitor struct {
	*rooms
	fetcher     *fetcher
	status      atomic.Pointer[Status]
	publishedAt time.Time
	// outvoted is the trouble of an honest validator that builds this height on another state.
	outvoted        string
	warnedOfLostLog bool
}

func (m *monitor) check() {
	h, old := m.height, m.status.Load()
	m.compareSessions()
	changed := old.Height != h.Number || old.Trouble != m.report.Trouble() || !bytes.Equal(old.Lead, m.lead())
	if changed || m.clock.Reached(m.publishedAt.Add(statusInterval)) {
		m.publish()
	}
	since := m.started()
	if m.voter == nil && !m.isHalted() && m.peers.WitnessIsBeyond(h.Number) {
		since = h.Entered
	}
	if !since.IsZero() {
		m.report.Stall(since, m.config.MinBlockInterval+2*m.pace.Waits.ForPolka(0), m.describeStall)
	}
}

func (m *monitor) lead() types.Address {
	if m.voter == nil {
		return m.height.Address(m.height.Leads[0])
	}
	return m.height.Address(m.voter.Lead())
}

func (m *monitor) describeStall() (round int, waitingFor string) {
	m.publish()
	status := m.status.Load()
	var needs []string
	for _, need := range status.Waiting {
		total := m.height.Validators.Total()
		needs = append(needs, fmt.Sprintf("%s from %v (power %d of %d)", need.What, need.From, need.Power, total))
	}
	return int(status.Round), strings.Join(needs, "; ")
}

func (m *monitor) publish() {
	h := m.height
	status := &Status{
		Height:     h.Number,
		Step:       "following",
		Since:      h.Entered.UTC(),
		CatchingUp: m.fetcher.isCatchingUp(),
		Lead:       m.lead(),
		Votes:      h.Box.Votes(),
		Trouble:    m.report.Trouble(),
		Advice:     m.report.Advice(),
		Slowed:     m.report.Slowed(),
		Peers:      m.describePeers(),
	}
	needs := []protocol.Need{m.needOfBlock()}
	switch {
	case m.isHalted():
		status.Step, needs = "halted", nil
	case m.voter != nil:
		view := m.voter.View(2 * heartbeat)
		status.Round, status.Step = int32(m.voter.Round()), view.Step
		status.BlockHash, status.LockedHash = view.Block, view.Locked
		needs = append(needs, view.Needs...)
	}
	for _, need := range needs {
		if !need.From.IsEmpty() {
			status.Waiting = append(status.Waiting, Need{need.What, h.AddressesIn(need.From), h.Validators.Power(need.From)})
		}
	}
	m.status.Store(status)
	m.publishedAt = m.clock.Now()
}

func (m *monitor) needOfBlock() protocol.Need {
	number := m.height.Number
	need := protocol.Need{What: "the committed block"}
	need.From = m.peers.Where(func(p *peers.Peer) bool { return p.Status.Height > number })
	if !slices.ContainsFunc(m.peers.All(), func(p *peers.Peer) bool { return p.Source.Has(number) }) {
		need.What += ", which no peer still holds (add a peer that does, or use state sync)"
	}
	return need
}

func (m *monitor) describePeers() (described []PeerStatus) {
	for _, p := range m.peers.All() {
		peer := PeerStatus{ID: p.ID(), Height: p.Status.Height, Round: p.Status.Round}
		if p.IsValidator() {
			peer.Validator = m.height.Address(p.Index)
		}
		peer.Throttled = p.Account.Allowance.Rest(m.clock.Now()) > 0
		if peer.Throttled && p.WarnsOnce(peers.Throttled) {
			m.Logger.Warn("reading a peer slowly, since it sends or asks for much that is of no use",
				"peer", peer.ID, "validator", peer.Validator.String())
		}
		described = append(described, peer)
	}
	return described
}

// compareSessions notices when an honest validator builds this height on another state.
func (m *monitor) compareSessions() {
	h := m.height
	var example message.Status
	differing := m.peers.Where(func(p *peers.Peer) bool {
		differs := p.Status.Height == h.Number && !p.IsLevel(h)
		if differs {
			example = p.Status
		}
		return differs
	})
	switch {
	case m.fetcher.diverged:
	case h.Validators.IsWitness(differing):
		m.outvoted = describeDivergence(h.State, example.AppHash, example.ResultsHash, nil)
		m.report.SetTrouble(m.outvoted)
	case m.outvoted != "":
		agreeing := m.peers.Where(func(p *peers.Peer) bool { return p.IsLevel(h) })
		if h.Self != chain.NotValidator {
			agreeing = agreeing.With(h.Self)
		}
		if h.Validators.IsQuorum(agreeing) {
			m.report.EndTrouble(m.outvoted) // it was the others, and they are mended
			m.outvoted = ""
		}
	}
}

func describeDivergence(state sm.State, appHash, resultsHash []byte, mismatch error) string {
	detail := ""
	if mismatch != nil {
		detail = fmt.Sprintf(" (%v)", mismatch)
	}
	return fmt.Sprintf("this node's state differs from other validators' after height %d: its app hash is %X and "+
		"theirs %X; its results hash is %X and theirs %X%s. If this node's application is at fault, stop the node, mend "+
		"the application, roll it back one block, run `oort rollback`, and start again",
		state.LastBlockHeight, state.AppHash, appHash, state.LastResultsHash, resultsHash, detail)
}

func (m *monitor) warnOfLostLog(reason string) {
	if !m.warnedOfLostLog {
		m.warnedOfLostLog = true
		m.Logger.Error(fmt.Sprintf("the consensus log %s %s, so this validator cannot know what it said at "+
			"height %d. %s", m.journal.Name(), reason, m.height.Number, report.SilenceAdvice(m.height.Number)))
	}
}

// countCommit leaves out old blocks: this validator was away then, and not late.
func (m *monitor) countCommit(block *types.Block) {
	self := chain.IndexOf(m.height.State.LastValidators, m.setup.Address)
	isOld := m.fetcher.isCatchingUp() && m.clock.Now().Sub(block.Time) > maxLateness
	if self != chain.NotValidator && !isOld {
		signed := block.LastCommit.Signatures[self].BlockIDFlag != types.BlockIDFlagAbsent
		m.report.CountCommit(signed, m.pace.Waits.RoundTrip()+m.pace.Waits.Application())
	}
}

// committed logs a line a block, or progress while catching up.
func (m *monitor) committed(block *types.Block, decision Decision) {
	m.countCommit(block)
	if m.fetcher.isCatchingUp() {
		target := block.Height
		for _, p := range m.peers.All() {
			target = max(target, p.Status.Height-1)
		}
		m.report.CatchingUp(target)
		return
	}
	how, chosen := decision.How, 0
	if decision.Round > 0 {
		how = fmt.Sprintf("%s_%d", how, decision.Round)
	}
	for _, proposal := range decision.Proposals {
		if proposal.Chosen {
			chosen++
		}
	}
	m.Logger.Info("committed", "height", block.Height, "round", decision.CommitRound, "txs", len(block.Txs),
		"proposals", chosen, "how", how, "took", decision.Duration.Round(100*time.Microsecond).String(),
		"hash", block.Hash().String())
}
