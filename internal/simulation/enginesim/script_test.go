package enginesim

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/consensus"
)

// A script is a world that a test drives by hand. The checker watches it as it does a random run.
// Set OORT_TRACE=1 to see what happens.
type script struct {
	*world
	t   *testing.T
	txs int
}

func equal(n int) setup { return defaultSetup(slices.Repeat([]int64{1}, n)...) }

// under is a setup with another first round.
func under(firstRound string, s setup) setup {
	s.config.FirstRound = firstRound
	return s
}

// eachFirstRound runs a test under both.
func eachFirstRound(t *testing.T, test func(t *testing.T, equal func(n int) setup)) {
	for _, firstRound := range firstRounds {
		t.Run(firstRound, func(t *testing.T) {
			test(t, func(n int) setup { return under(firstRound, equal(n)) })
		})
	}
}

// calmHeight is how long a block takes with all up.
func (s *script) calmHeight() time.Duration {
	if s.config.FirstRound == byLeader {
		return 3 * s.delay
	}
	return 5 * s.delay
}

func (s *script) heightWithSomeDown() time.Duration {
	if s.config.FirstRound == byLeader {
		return 3 * s.delay
	}
	return 8 * s.delay
}

func newScript(t *testing.T, s setup) *script {
	t.Helper()
	const seed = 1
	w := newWorld(seed, s, nil)
	if os.Getenv("OORT_TRACE") != "" {
		w.trace = t.Output()
	}
	t.Cleanup(func() {
		w.close()
		require.NoError(t, w.checker.violation, "seed %d", seed)
	})
	return &script{world: w, t: t}
}

// started returns a script whose machines have all committed the first block.
func started(t *testing.T, s setup) *script {
	t.Helper()
	script := newScript(t, s)
	script.startAll()
	script.until("the first block", func() bool { return script.everyoneHas(1) })
	return script
}

func (s *script) until(what string, done func() bool) {
	s.t.Helper()
	reached := s.runUntil(recoveryDelays*max(s.delay+s.jitter, 10*time.Millisecond), done)
	require.NoError(s.t, s.checker.violation)
	require.True(s.t, reached, "never came to %s; the chain is at height %d", what, s.top())
}

func (s *script) top() int64 { return int64(len(s.checker.chain)) }

// everyoneHas says whether all honest machines that are up and reachable have a block.
func (s *script) everyoneHas(height int64) bool {
	return height > 0 && height <= s.top() && !slices.ContainsFunc(s.honest(), func(m *machine) bool {
		return m.up() && !s.network.isBlocked(s.machines[0], m) && m.height() < height
	})
}

// offer gives a new transaction to the machines, or to all.
func (s *script) offer(to ...*machine) types.Tx {
	s.txs++
	tx := types.Tx(fmt.Sprintf("tx %d", s.txs))
	if to == nil {
		to = s.machines
	}
	for _, m := range to {
		m.submit(tx)
	}
	return tx
}

func (s *script) await(tx types.Tx) int64 {
	s.t.Helper()
	key := tx.Key()
	s.until("a transaction's commit", func() bool { return s.everyoneHas(s.checker.txHeights[key]) })
	return s.checker.txHeights[key]
}

// commit commits one transaction after another.
func (s *script) commit(txs int) {
	s.t.Helper()
	for range txs {
		s.await(s.offer())
	}
}

// race keeps every mempool busy until the chain has grown by so many blocks, waiting for no laggard.
func (s *script) race(blocks int64) {
	s.t.Helper()
	for goal := s.top() + blocks; s.top() < goal; {
		key := s.offer().Key()
		s.until("a transaction's first commit", func() bool { return s.checker.txHeights[key] > 0 })
	}
}

func (s *script) isolate(machines ...*machine) {
	s.network.block(func(from, to *machine) bool { return slices.Contains(machines, from) != slices.Contains(machines, to) })
}

func (s *script) warned(text string) bool {
	return slices.ContainsFunc(s.checker.warnings, func(warning string) bool { return strings.Contains(warning, text) })
}

// chosenLately says whether a machine's proposal is in one of the last few blocks.
func (s *script) chosenLately(m *machine) bool {
	for _, decision := range s.checker.decisions[max(0, s.top()-3):] {
		for _, proposal := range decision.Proposals {
			if proposal.Chosen && slices.Equal(proposal.Validator, m.address) {
				return true
			}
		}
	}
	return false
}

// rejoins races until a machine's proposals are chosen again.
func (s *script) rejoins(m *machine) {
	s.t.Helper()
	for start := s.now; !s.chosenLately(m); s.race(1) {
		require.Less(s.t, s.now.Sub(start), 30*time.Second, "%v is never chosen again", m)
	}
}

func (s *script) lastDecision() consensus.Decision { return s.checker.decisions[s.top()-1] }

// hasPrecommitted says whether that is the last thing that a machine has signed at a height.
func (m *machine) hasPrecommitted(height int64) bool {
	last := m.signer.last
	return last.Height == height && last.Type == cmtproto.PrecommitType && len(last.BlockID.Hash) > 0
}

// elapsed is the simulated time that something takes.
func (s *script) elapsed(do func()) time.Duration {
	start := s.now
	do()
	return s.now.Sub(start)
}
