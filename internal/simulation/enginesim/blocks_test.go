package enginesim

import (
	"fmt"
	"testing"
	"time"

	sm "github.com/cometbft/cometbft/state"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"
)

func sized(size int, label string) types.Tx {
	return append(types.Tx(label), make([]byte, size-len(label))...)
}

func TestUnderAlwaysABlockHasEveryValidatorsTransactionsOnce(t *testing.T) {
	setup := equal(4)
	setup.config.Merge = "always"
	s := started(t, setup)
	want := types.Txs{s.offer()}
	for _, m := range s.machines {
		want = append(want, s.offer(m))
	}
	require.ElementsMatch(t, want, s.checker.chain[s.await(want[0])-1].Txs)
}

func TestAnAccountsSequenceSurvivesMerging(t *testing.T) {
	eachFirstRound(t, func(t *testing.T, equal func(int) setup) {
		setup := equal(4)
		setup.jitter, setup.params.Block.MaxGas = 2*setup.delay, 150*txGas
		s := started(t, setup)
		var sequence types.Txs
		for i := range 1000 {
			tx := types.Tx(fmt.Sprintf("sequence %d", i))
			sequence = append(sequence, tx)
			for _, m := range s.machines {
				s.after(time.Duration(i+7*m.id)*time.Millisecond/4, func() { m.submit(tx) })
			}
		}
		s.await(sequence[len(sequence)-1])
		var committed types.Txs
		for _, block := range s.checker.chain {
			require.LessOrEqual(t, len(block.Txs), 150)
			committed = append(committed, block.Txs...)
		}
		require.Equal(t, sequence, committed)
	})
}

func TestMempoolsThatStartWithHalfABlockStillFillBlocks(t *testing.T) {
	setup := equal(4)
	setup.params.Block.MaxBytes, setup.params.Evidence.MaxBytes = 200_000, 1000
	s := started(t, setup)
	for _, m := range s.machines {
		for i := range 12 {
			m.submit(sized(100_000, fmt.Sprint((3*m.id+i)%12, " of twelve")))
		}
	}
	s.until("twelve transactions", func() bool { return s.checker.stats.Txs == 12 })
	require.EqualValues(t, 1+12, s.top(), "a block was empty")
}

func TestTransactionsThatOnlyOneValidatorHoldsCommitByItsTurn(t *testing.T) {
	eachFirstRound(t, func(t *testing.T, equal func(int) setup) {
		s := started(t, equal(4))
		var last types.Tx
		for i := range 6 {
			last = sized(1<<20, fmt.Sprint(i))
			s.machines[0].submit(last)
		}
		require.LessOrEqual(t, s.await(last), int64(1+7))
	})
}

func TestAnApplicationThatWantsOneSpecialTransactionFirst(t *testing.T) {
	eachFirstRound(t, func(t *testing.T, equal func(int) setup) {
		setup := equal(4)
		setup.rules.specialFirst = true
		s := started(t, setup)
		for _, m := range s.machines {
			s.await(s.offer(m))
		}
	})
}

func TestUnderAlwaysAPoisonedProposalKeepsNobodyOutBeyondItsTurn(t *testing.T) {
	setup := equal(4)
	setup.config.Merge = "always"
	s := newScript(t, setup)
	s.corrupt(s.machines[3], poisoning, 1)
	s.startAll()
	s.commit(1)
	for _, m := range s.machines[:3] {
		top := s.top()
		require.LessOrEqual(t, s.await(s.offer(m)), top+7)
	}
	require.True(t, s.chosenLately(s.machines[3]), "the poison was never in play")
}

// rollBack undoes a machine's last block, in the application and as `oort rollback` does.
func (s *script) rollBack(m *machine) {
	states, blocks := m.states, m.blocks
	m.halt()
	height, hash, err := sm.Rollback(blocks, states, false)
	require.NoError(s.t, err)
	m.app.committed, m.app.corruptAt = appState{height, hash}, 0
	m.start()
}

func TestOneDivergedApplicationSaysSoAndComesBack(t *testing.T) {
	eachFirstRound(t, func(t *testing.T, equal func(int) setup) {
		s := started(t, equal(4))
		odd := s.machines[3]
		odd.app.corruptAt = 3
		s.race(6)
		s.runFor(time.Second)
		require.EqualValues(t, 3, odd.height())
		trouble := odd.core.Status().Trouble
		for _, part := range []string{"height 3", fmt.Sprintf("%X", odd.app.committed.hash), s.checker.chain[3].AppHash.String(), "oort rollback"} {
			require.Contains(t, trouble, part)
		}
		require.Empty(t, s.machines[0].core.Status().Trouble)
		s.rollBack(odd)
		s.commit(3)
		require.Empty(t, odd.core.Status().Trouble)
		s.rejoins(odd)
	})
}

func TestTwoOfFourDivergedResumeWithoutSigningTwice(t *testing.T) {
	eachFirstRound(t, func(t *testing.T, equal func(int) setup) {
		s := started(t, equal(4))
		s.machines[2].app.corruptAt, s.machines[3].app.corruptAt = 2, 2
		s.commit(1)
		tx := s.offer()
		s.runFor(time.Minute)
		require.EqualValues(t, 2, s.top())
		for _, m := range s.machines {
			require.Contains(t, m.core.Status().Trouble, "differs")
			require.LessOrEqual(t, m.signer.last.Height, int64(3))
		}
		s.rollBack(s.machines[2])
		s.rollBack(s.machines[3])
		s.await(tx)
	})
}

func TestValidatorsJoinAndLeaveTwoHeightsAfterTheUpdate(t *testing.T) {
	setup := defaultSetup(5)
	setup.fullNodes = 3
	setup.rules.updates = map[int64]powerUpdate{2: {1, 3}, 3: {2, 2}, 4: {3, 1}, 8: {0, 0}}
	s := started(t, setup)
	s.commit(12)
	var sizes []int
	for _, block := range s.checker.chain[1:] {
		sizes = append(sizes, block.LastCommit.Size())
	}
	require.Equal(t, []int{1, 1, 1, 2, 3, 4, 4, 4, 4, 3, 3}, sizes[:11])
	for _, m := range s.machines[1:] {
		s.rejoins(m)
	}
	require.Empty(t, s.checker.warnings)
}
