package enginesim

import (
	"bytes"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func overTheWorld(t *testing.T, setup setup) *script {
	s := newScript(t, setup)
	s.spreadOverTheWorld()
	s.startAll()
	return s
}

// underLoad gives the running machines ten transactions a second, at random, until the chain has grown by
// so many blocks. Gossip takes a link's delay. It returns how long each took to commit where it was sent, sorted.
func (s *script) underLoad(blocks int64) (latencies []time.Duration) {
	type call struct {
		key    types.TxKey
		origin *machine
		sentAt time.Time
	}
	var calls []call
	live := slices.DeleteFunc(slices.Clone(s.machines), func(m *machine) bool { return !m.up() })
	for goal := s.top() + blocks; s.top() < goal; {
		var tx types.Tx
		for tx == nil || tx.Key()[0]%2 == 0 { // see pool.Lookup: its proposer sends it along
			s.txs++
			tx = fmt.Appendf(nil, "tx %d", s.txs)
		}
		origin := pick(s.world, live...)
		origin.submit(tx)
		for _, m := range live {
			s.after(s.network.delay(origin, m), func() { m.submit(tx) })
		}
		calls = append(calls, call{tx.Key(), origin, s.now})
		s.runUntil(time.Duration(s.random.ExpFloat64()*float64(100*time.Millisecond)), func() bool {
			calls = slices.DeleteFunc(calls, func(c call) bool {
				height := s.checker.txHeights[c.key]
				done := height > 0 && c.origin.height() >= height
				if done {
					latencies = append(latencies, s.now.Sub(c.sentAt))
				}
				return done
			})
			return false
		})
		require.NoError(s.t, s.checker.violation)
		require.Less(s.t, len(calls), 1000, "the chain has stopped")
	}
	slices.Sort(latencies)
	return latencies
}

// inRoundZero is the share of all blocks that were committed there.
func (s *script) inRoundZero() float64 {
	quick := 0
	for _, decision := range s.checker.decisions {
		if decision.CommitRound == 0 {
			quick++
		}
	}
	return float64(quick) / float64(s.top())
}

// led counts the blocks whose lead was a machine.
func (s *script) led(m *machine) (count int) {
	for _, block := range s.checker.chain {
		if bytes.Equal(block.ProposerAddress, m.address) {
			count++
		}
	}
	return count
}

// signed counts a machine's signatures in the last so many blocks.
func (s *script) signed(m *machine, blocks int) (count int) {
	for _, block := range s.checker.chain[len(s.checker.chain)-blocks:] {
		if hasSigned(m, block.LastCommit) {
			count++
		}
	}
	return count
}

func TestWithAShortTimeoutCommitEveryValidatorInTheWorldSignsAndLeads(t *testing.T) {
	for _, n := range []int{4, 7} {
		setup := under(byLeader, equal(n))
		setup.config.MinBlockInterval = 100 * time.Millisecond
		s := overTheWorld(t, setup)
		const heights = 280
		s.underLoad(heights + 1)
		for _, m := range s.machines {
			assert.GreaterOrEqual(t, s.signed(m, heights), heights*9/10, "%v of %d signs", m, n)
			assert.GreaterOrEqual(t, s.led(m), heights/n*9/10, "%v of %d leads", m, n)
		}
	}
}
