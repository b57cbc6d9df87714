package enginesim

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/internal/link"
	"github.com/oortbft/oort/internal/message"
)

// keepsPace runs a trial with a strategy, and holds it to the bound for 3% of the power.
func keepsPace(t *testing.T, trial trial, tricks trick, rarity int) outcome {
	t.Helper()
	down, err := trial.run(nil)
	require.NoError(t, err)
	hostile, err := trial.run(&strategy{tricks: tricks, rarity: rarity})
	require.NoError(t, err)
	rate := hostile.blockRate() / down.blockRate()
	t.Logf("under %s the block rate is %.2f", trial.config.FirstRound, rate)
	require.GreaterOrEqual(t, rate, leastRateAgainstFew[trial.config.FirstRound])
	return hostile
}

func TestTinySeatsThatGiveSomeASecondProposalDoNotSlowTheChain(t *testing.T) {
	for _, firstRound := range firstRounds {
		setup := under(firstRound, defaultSetup(166, 166, 166, 166, 166, 166, 1, 1, 1))
		keepsPace(t, trial{setup: withRoom(setup, loadTxs*(loadTxBytes+2)), hostile: 3, heights: 40}, twoFaced|abstaining, 3)
	}
}

func TestASmallValidatorCannotEmptyBlocks(t *testing.T) {
	setup := withRoom(defaultSetup(100, 100, 100, 100, 1), loadTxs*(loadTxBytes+2))
	setup.config.Merge = "always"
	for _, tricks := range []trick{overstating, hoggingWithOne} {
		outcome, err := trial{setup: setup, hostile: 1, heights: 20}.run(&strategy{tricks: tricks, rarity: 1})
		require.NoError(t, err)
		require.Greater(t, float64(outcome.checker.stats.Txs)/float64(outcome.checker.stats.Blocks), 0.94*loadTxs)
	}
}

func TestASketchPastItsSendersShareIsRefused(t *testing.T) {
	s := newScript(t, withRoom(defaultSetup(1000, 1000, 1000, 1), 100_000))
	s.corrupt(s.machines[3], bloating|idling, 1)
	s.startAll()
	s.commit(10)
	require.GreaterOrEqual(t, s.checker.accusations["invalid_proposal"], 3*10)
}

func TestARejectedProposalCostsOneCallAHeight(t *testing.T) {
	setup := defaultSetup(11, 11, 11, 11, 11, 11, 11, 11, 11, 10)
	setup.config.Merge = "always"
	s := newScript(t, setup)
	s.corrupt(s.machines[9], poisoning, 1)
	s.startAll()
	s.commit(30)
	// PrepareProposal, the merge, the lead's alone, and in a tenth of the heights the next one's.
	require.InDelta(t, 3*s.top(), s.machines[0].app.calls, 4)
}

// In CometBFT, PrepareProposal sees only what this node's CheckTx has admitted.
func TestPrepareProposalNeverSeesWhatOnlyAFaultyValidatorLists(t *testing.T) {
	setup := defaultSetup(10, 10, 10, 9)
	setup.rules.trustsMempool = true
	s := started(t, setup)
	s.corrupt(s.machines[3], poisoning, 1)
	s.commit(12)
}

func TestANodeThatIsBeingSlowedSaysByWhom(t *testing.T) {
	eachFirstRound(t, func(t *testing.T, equal func(int) setup) {
		setup := equal(7)
		setup.effort.process = 2 * setup.delay
		s := started(t, setup)
		culprits := s.machines[5:]
		for s.machines[0].core.Status().Slowed == "" {
			require.Less(t, s.top(), int64(150))
			// Under a leader both are a little late; by agreement they take turns to be silent.
			s.network.slowness = func(from, _ *machine) time.Duration {
				if s.config.FirstRound == byLeader && slices.Contains(culprits, from) {
					return 15 * s.delay
				}
				return 0
			}
			if s.config.FirstRound == byAgreement {
				s.network.block(func(from, _ *machine) bool { return from == culprits[s.top()%2] })
			}
			s.race(1)
		}
		namesFirst := func(culprit *machine) bool {
			return strings.Contains(s.machines[0].core.Status().Slowed, "heights: "+culprit.address.String())
		}
		require.True(t, slices.ContainsFunc(culprits, namesFirst), s.machines[0].core.Status().Slowed)
	})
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
	eachFirstRound(t, func(t *testing.T, equal func(int) setup) {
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
				s.runFor(5 * time.Second) // under a leader, each validator learns it at its own turn
				top := s.top()
				s.runFor(20 * time.Second)
				require.LessOrEqual(t, s.top()-top, int64(20))
				require.LessOrEqual(t, s.elapsed(func() { s.commit(1) }), 5*s.calmHeight())
			})
		}
	})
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
