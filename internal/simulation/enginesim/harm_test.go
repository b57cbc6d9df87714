package enginesim

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/internal/link"
	"github.com/oortbft/oort/internal/message"
)

// `make harm` asserts the same over 1,000 heights, and on the larger networks.
func TestNoStrategyDoesMoreHarmThanItsStakeAllows(t *testing.T) {
	require.NoError(t, Harm(t.Context(), t.Output(), 250, 4))
}

func TestWaitingForOneValidatorTakesATenthOfTheTime(t *testing.T) {
	for _, tricks := range []trick{dawdling, hiding | snubbing, hiding | abstaining | slandering, signingLate} {
		s := newScript(t, equal(4))
		s.corrupt(s.machines[3], tricks, 2)
		s.startAll()
		s.race(100)
		const heights = 600
		took := s.elapsed(func() { s.race(heights) })
		require.Less(t, took, heights*3*s.delay*10/9, "tricks %b", tricks)
	}
}

// On uneven links there is always some waiting to blame on somebody.
func TestASmallValidatorsSlanderCostsNobodyItsTurns(t *testing.T) {
	led := func(tricks trick) int {
		s := overTheWorld(t, defaultSetup(34, 33, 33, 33, 33, 33, 2))
		s.corrupt(s.machines[6], tricks, 1)
		s.race(150)
		return s.led(s.machines[0]) // the first member, and so the one that it blames
	}
	require.InEpsilon(t, led(0), led(slandering), 0.15)
}

func TestASmallValidatorCannotEmptyBlocks(t *testing.T) {
	powers := []int64{100, 100, 100, 100, 1}
	for _, tricks := range []trick{overstating, hoggingWithOne} {
		y, err := measure(powers, &strategy{tricks: tricks, rarity: 1}, 20)
		require.NoError(t, err)
		require.Greater(t, y.honestTxs/y.blocks, 0.94*loadTxs, "tricks %b", tricks)
	}
}

func TestAManifestOfPhantomsIsNotScannedAgainAndAgain(t *testing.T) {
	setup := equal(4)
	setup.jitter = setup.delay / 5
	s := newScript(t, setup)
	s.corrupt(s.machines[3], haunting, 1)
	s.startAll()
	s.race(10)
	pool := s.machines[0].mempool
	pool.lookups = 0
	s.race(20)
	require.Less(t, pool.lookups, phantoms)
}

func TestAnIdleChainKeepsItsPace(t *testing.T) {
	for name, disturb := range map[string]func(*script){
		"the application injects": func(s *script) {
			s.rules.habits = injecting | repeating
			s.commit(1)
			require.Equal(t, 2, countOf(s.checker.chain[s.top()-1].Txs, injectedPrefix), "both placeholders are kept")
		},
		"it never proposes what is pending": func(s *script) {
			s.rules.habits = dropping | injecting
			for _, m := range s.machines {
				m.submit(types.Tx("tx 0"))
			}
		},
		"one validator's transaction is rejected": func(s *script) { s.machines[2].submit(types.Tx("poison")) },
		"a transaction is larger than a block":    func(s *script) { s.machines[2].submit(sized(200_000, "large")) },
	} {
		t.Run(name, func(t *testing.T) {
			setup := equal(4)
			setup.params.Block.MaxBytes, setup.params.Evidence.MaxBytes = 100_000, 1000
			s := started(t, setup)
			disturb(s)
			s.runFor(2 * time.Second)
			top := s.top()
			s.runFor(20 * time.Second)
			require.LessOrEqual(t, s.top()-top, int64(20))
			require.LessOrEqual(t, s.elapsed(func() { s.await(s.offer(s.machines[0], s.machines[1], s.machines[3])) }), 15*s.delay)
		})
	}
}

func countOf(txs types.Txs, wanted types.Tx) int {
	return len(slices.DeleteFunc(slices.Clone(txs), func(tx types.Tx) bool { return !slices.Equal(tx, wanted) }))
}

func TestAStrangerThatClaimsAGreatHeightIsNotBelieved(t *testing.T) {
	setup := equal(4)
	setup.fullNodes = 2
	s := started(t, setup)
	full, stranger := s.machines[4], s.machines[5]
	s.corrupt(stranger, 0, 1)
	stranger.adversary.mute = true
	toFull, fromFull := s.linkFrom(stranger, full), s.linkFrom(full, stranger)
	limit := full.core.FrameLimit(fromFull, link.Bulk)
	toFull.transmit(link.Votes, message.Encode(message.Status{Height: 1 << 40, Base: 1}))
	asked := 0
	for range 300 {
		s.race(1)
		for _, frame := range stranger.adversary.heard {
			if want, ok := must(message.Decode(frame)).(message.WantBlocks); ok {
				asked++
				s.after(450*time.Millisecond, func() { toFull.transmit(link.Bulk, message.Encode(message.Blocks{Base: want.From + 1})) })
			}
		}
		stranger.adversary.heard = nil
		require.False(t, full.core.Status().CatchingUp)
		require.LessOrEqual(t, s.top()-full.height(), int64(2))
		require.Equal(t, limit, full.core.FrameLimit(fromFull, link.Bulk))
	}
	require.Positive(t, asked)
}

// The new node hears only a full node, and the block is far past the limit that it starts with.
func TestANodeSyncsAcrossChangesOfMaxBytes(t *testing.T) {
	setup := equal(1)
	setup.fullNodes, setup.params.Block.MaxBytes, setup.params.Evidence.MaxBytes = 2, 50_000, 1000
	setup.rules.limits = map[int64]blockLimits{2: {MaxBytes: 9 << 20, MaxGas: -1}, 5: {MaxBytes: 50_000, MaxGas: -1}}
	s := started(t, setup)
	validator, late := s.machines[0], s.machines[2]
	late.crash()
	s.commit(2)
	validator.submit(sized(8<<20, "large"))
	s.commit(5)
	s.network.block(func(from, to *machine) bool {
		return (from == late && to == validator) || (from == validator && to == late)
	})
	late.start()
	s.until("the new node's last block", func() bool { return late.height() == s.top() })
}

func TestAPeerThatCostsWithoutGivingIsThrottledAndNamed(t *testing.T) {
	for name, frame := range map[string][]byte{
		"stale batches":       message.Encode(message.Batch{Height: 1, Items: []message.Item{message.Agreement(make([]byte, 60_000))}}),
		"the same old blocks": message.Encode(message.WantBlocks{From: 1, Count: 4, Room: 1 << 20}),
		"announcing again":    message.Encode(message.Status{Height: 1 << 20, AppHash: make([]byte, 64)}),
	} {
		t.Run(name, func(t *testing.T) {
			s := started(t, equal(4))
			s.commit(4)
			liar, target := s.machines[3], s.machines[0]
			s.corrupt(liar, 0, 1)
			liar.adversary.mute = true
			e := s.linkFrom(liar, target)
			liar.adversary.deaf = true
			cost := 1024 + len(frame)
			if message.IsWantBlocks(frame) {
				cost = 64 << 10
			}
			for range (20 << 20) / cost {
				e.transmit(link.Votes, frame)
			}
			s.runFor(time.Second / 5)
			require.True(t, s.warned("reading a peer slowly"))
			for _, peer := range target.core.Status().Peers {
				require.Equal(t, peer.ID == fmt.Sprint(liar), peer.Throttled)
			}
		})
	}
}
