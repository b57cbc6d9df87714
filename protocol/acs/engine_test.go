package acs_test

import (
	"bytes"
	"runtime"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/internal/route"
	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/acs"
	"github.com/oortbft/oort/protocol/internal/simtest"
	"github.com/oortbft/oort/protocol/quorum"
	"github.com/oortbft/oort/protocol/sim"
)

// call is one input to an ACS, and what came of it.
type call struct {
	do   func(*acs.ACS) acs.Step
	step acs.Step
}

// logged drives a gated ACS as an engine does: it vouches for offers, and logs what changed the state.
type logged struct {
	*acs.ACS
	config   acs.Config
	value    []byte
	log      []call
	received []sim.Message
}

func newLogged(t testing.TB, seat sim.Seat, m mode) *logged {
	config := configFor(seat, m)
	config.Gated = true
	return &logged{ACS: newACS(t, config), config: config, value: proposal(seat.Self, seat.Second)}
}

func (l *logged) record(c call) protocol.Step {
	l.log = append(l.log, c)
	out := protocol.Step{
		Messages: slices.Clone(c.step.Messages),
		Waits:    slices.Clone(c.step.Waits),
		Faults:   c.step.Faults,
	}
	for _, offer := range c.step.Offers {
		more := l.call(func(a *acs.ACS) acs.Step { return a.Vouch(offer.Proposer) })
		out.Messages, out.Waits = append(out.Messages, more.Messages...), append(out.Waits, more.Waits...)
	}
	return out
}

func (l *logged) call(do func(*acs.ACS) acs.Step) protocol.Step { return l.record(call{do, do(l.ACS)}) }

func (l *logged) Start() protocol.Step {
	return l.call(func(a *acs.ACS) acs.Step { return a.Propose(l.value) })
}

func (l *logged) EndPatience(wait protocol.Wait) protocol.Step {
	return l.call(func(a *acs.ACS) acs.Step { return a.EndPatience(wait) })
}

func (l *logged) Handle(from int, message []byte) (protocol.Step, bool) {
	l.received = append(l.received, sim.Message{From: from, Data: message})
	step, changed := l.ACS.Handle(from, message)
	if !changed {
		return protocol.Step{Messages: step.Messages, Waits: step.Waits, Faults: step.Faults}, false
	}
	return l.record(call{func(a *acs.ACS) acs.Step { return simtest.Value(a.Handle(from, message)) }, step}), true
}

func (l *logged) Done() bool { return simtest.Has(l.Output()) }

func runLogged(t testing.TB, setup sim.Setup, m mode) map[int]*logged {
	honest, _ := simtest.Run(t, setup, func(seat sim.Seat) (sim.Node, *logged) {
		l := newLogged(t, seat, m)
		return l, l
	})
	return honest
}

func TestTheLogOfChangesReplaysToTheSameSteps(t *testing.T) {
	for seed := range uint64(40) {
		setup := sim.Setup{
			Validators: quorum.Equal(4), Seed: seed, Scheduler: sim.Skew(seed), Repeats: 0.2,
			Faulty: quorum.SetOf(1), Behaviour: []sim.Behaviour{sim.Equivocating, sim.Erratic}[seed%2],
		}
		original := runLogged(t, setup, []mode{standard, mainOnly, {1, acs.Hash}, keyed, statistical}[seed%5])[0]
		restored := newACS(t, original.config)
		for _, c := range original.log {
			require.Equal(t, c.step, c.do(restored), "seed %d", seed)
		}
		require.Equal(t, simtest.Value(original.Output()), simtest.Value(restored.Output()))

		// After a restart the peers send everything again.
		for _, m := range slices.Backward(original.received) {
			if step, changed := restored.Handle(m.From, m.Data); m.From != 1 {
				require.False(t, changed, "seed %d", seed)
				require.Zero(t, step)
			}
		}
	}
}

func TestTheEchoWaitsForVouch(t *testing.T) {
	a := newACS(t, acs.Config{Validators: quorum.Equal(4), Sharing: acs.Hash, MaxValueBytes: 32, Gated: true})
	require.Zero(t, a.Vouch(1))
	step, _ := a.Handle(1, simtest.Message([]byte("v"), route.SubsetProposal, route.CastSend, 1))
	require.Equal(t, acs.Step{Offers: []acs.Proposal{{Proposer: 1, Value: []byte("v")}}}, step)
	echo := simtest.Message([]byte("v"), route.SubsetProposal, route.CastEcho, 1)
	require.Equal(t, []protocol.Envelope{{To: protocol.Everyone, Data: echo}}, a.Vouch(1).Messages)
	require.Zero(t, a.Vouch(1))
	require.Empty(t, a.Propose([]byte("own")).Offers)
}

func TestAValidatorThatNeverProposesStillOutputs(t *testing.T) {
	for _, m := range []mode{standard, mainOnly, keyed} {
		honest, _ := simtest.Run(
			t,
			sim.Setup{Validators: quorum.Equal(4), Patient: true},
			func(seat sim.Seat) (sim.Node, *acs.ACS) {
				instance, value := newACS(t, configFor(seat, m)), proposal(seat.Self, false)
				if seat.Self == 2 {
					value = nil
				}
				return sim.HostACS(instance, value, quorum.Set{}), instance
			},
		)
		require.Len(t, simtest.Value(honest[2].Output()).Proposals, 3)
	}
}

func TestTheOutputFollowsTheDeliveryOfWhatWasChosen(t *testing.T) {
	a, chosen := newACS(
		t, acs.Config{Validators: quorum.Equal(4), Sharing: acs.Hash, EarlyRounds: 3, MaxValueBytes: 32},
	), quorum.SetOf(
		1,
		2,
		3,
	)
	for from := 1; from <= 2; from++ {
		a.Handle(from, simtest.Message(chosen.Bytes(), route.SubsetAgreement, route.ConcurrentDone))
	}
	missing := chosen
	for proposer := range chosen.Members() {
		require.False(t, simtest.Has(a.Output()))
		require.Equal(t, []protocol.Need{{What: "chosen proposals", From: missing}}, a.Waiting())
		for from := 1; from <= 2; from++ {
			a.Handle(from, simtest.Message([]byte("v"), route.SubsetProposal, route.CastReady, proposer))
		}
		missing = missing.Minus(quorum.SetOf(proposer))
	}
	require.Len(t, simtest.Value(a.Output()).Proposals, 3)
}

func TestFloodsOfFarPhasesAndIterationsAreNotKept(t *testing.T) {
	t.Run(
		"three early rounds and two mediations, and nothing of the main protocol before it is entered",
		func(t *testing.T) {
			testFloods(t, standard, 3+2)
		},
	)
	t.Run("two of each unbounded stage", func(t *testing.T) { testFloods(t, mainOnly, 1+2+3*(1+2+2)) })
	t.Run("the same with keyed coins", func(t *testing.T) { testFloods(t, keyed, 1+2+3*(1+2+2)) })
}

func testFloods(t *testing.T, m mode, room int) {
	a := newACS(
		t, acs.Config{Validators: quorum.Equal(4), Sharing: m.sharing, EarlyRounds: m.earlyRounds, MaxValueBytes: 32},
	)
	inCoin := []int{route.CoinTerm, route.CastSend, 1}
	if m.sharing == acs.Keyed {
		inCoin = []int{route.KeyedGather, route.CoverBack, 1}
	}
	flood := func(from, to int) (kept int) {
		offer := func(path ...int) {
			if _, changed := a.Handle(
				1, simtest.Message(nil, slices.Concat([]int{route.SubsetAgreement}, path)...),
			); changed {
				kept++
			}
		}
		for far := from; far < to; far++ {
			offer(route.ConcurrentEstimate, far)
			offer(route.ConcurrentHold, far)
			offer(route.ConcurrentMain, route.Reached, far)
			offer(route.ConcurrentMain, far, route.PhaseVector, route.CastSend, 1)
			parts := [][]int{{route.PhaseTruncated}, {route.PhaseContinue}, {route.PhaseAdopt, route.MultiBinary}}
			for _, part := range parts {
				prefix := slices.Concat([]int{route.ConcurrentMain, 1}, part)
				offer(append(prefix, route.Reached, far)...)
				offer(append(prefix, far, route.IterationInput, route.CastSend, 1)...)
				offer(slices.Concat(prefix, []int{far, route.IterationCoin}, inCoin)...)
			}
		}
		return kept
	}
	heap := func() float64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return float64(stats.HeapAlloc)
	}
	require.Equal(t, room, flood(1, 4))
	before := heap()
	require.Zero(t, flood(4, 20000))
	require.Less(t, heap()-before, 100e3)
	runtime.KeepAlive(a)
}

// deliverAll has validator 0 of four deliver every proposal, and so enter agreement.
func deliverAll(a *acs.ACS) (sent []protocol.Envelope) {
	for proposer := range 4 {
		for from := 1; from <= 2; from++ {
			step, _ := a.Handle(from, simtest.Message([]byte("v"), route.SubsetProposal, route.CastReady, proposer))
			sent = append(sent, step.Messages...)
		}
	}
	return sent
}

func TestOpeningsAreKeptOnlyForACoinThatIsDealtHere(t *testing.T) {
	paths := map[acs.Sharing][]int{
		acs.Hash:  {route.CoinSharing, route.HashOpenings, 2, 2},
		acs.Keyed: {route.KeyedSharing, route.KeyOpening, 2},
	}
	for _, m := range []mode{standard, mainOnly, {3, acs.Keyed}, keyed} {
		opening := func(coin ...int) []byte {
			return simtest.Message(
				make([]byte, 32),
				slices.Concat([]int{route.SubsetAgreement, route.ConcurrentMain}, coin, paths[m.sharing])...)
		}
		election := opening(1, route.PhaseElect)
		a := newACS(
			t,
			acs.Config{Validators: quorum.Equal(4), Sharing: m.sharing, EarlyRounds: m.earlyRounds, MaxValueBytes: 32},
		)
		require.False(t, simtest.Has(a.Handle(1, election)))
		deliverAll(a)
		require.Equal(
			t, m.earlyRounds == 0, simtest.Has(a.Handle(1, election)), "the main protocol deals its election at once",
		)
		require.False(t, simtest.Has(a.Handle(1, opening(2, route.PhaseElect))))
		require.False(t, simtest.Has(a.Handle(1, opening(1, route.PhaseTruncated, 1, route.IterationCoin))))
	}
}

// firstShare is the first secret that validator 0 deals.
func firstShare(t *testing.T, seed, session byte) []byte {
	a := newACS(t, acs.Config{
		Validators: quorum.Equal(4), Seed: [32]byte{31: seed}, Session: [32]byte{31: session},
		Sharing: acs.Hash, MaxValueBytes: 32,
	})
	shares := simtest.Message(nil,
		route.SubsetAgreement, route.ConcurrentMain, 1, route.PhaseElect, route.CoinSharing, route.HashShares)
	sent := deliverAll(a)
	return sent[slices.IndexFunc(sent, func(e protocol.Envelope) bool { return bytes.HasPrefix(e.Data, shares) })].Data
}

func TestSecretsFollowFromTheSeedAndTheSession(t *testing.T) {
	require.Equal(t, firstShare(t, 1, 1), firstShare(t, 1, 1))
	require.NotEqual(t, firstShare(t, 1, 1), firstShare(t, 2, 1))
	require.NotEqual(t, firstShare(t, 1, 1), firstShare(t, 1, 2))
}

func TestWithNoSeedSecretsDoNotFollowFromWhatIsPublic(t *testing.T) {
	require.NotEqual(t, firstShare(t, 0, 1), firstShare(t, 0, 1))
}

func TestAProposalThatIsTooLongIsReportedAndAnotherMayFollow(t *testing.T) {
	a := newACS(t, acs.Config{Validators: quorum.Equal(4), Self: 2, Sharing: acs.Hash, MaxValueBytes: 4})
	require.Equal(
		t, acs.Step{Faults: []protocol.Fault{{Validator: 2, Kind: protocol.TooLong}}}, a.Propose([]byte("hello")),
	)
	step := a.Propose([]byte("hell"))
	require.Empty(t, step.Faults)
	require.Len(t, step.Messages, 1)
}

func TestBadConfigurationsAreRefused(t *testing.T) {
	good := acs.Config{Validators: quorum.Equal(4), Sharing: acs.Hash}
	for reason, spoil := range map[string]func(*acs.Config){
		"no validators":   func(c *acs.Config) { c.Validators = nil },
		"not one of":      func(c *acs.Config) { c.Self = 4 },
		"unknown sharing": func(c *acs.Config) { c.Sharing = "" },
		"early rounds":    func(c *acs.Config) { c.EarlyRounds = -1 },
		"MaxValueBytes":   func(c *acs.Config) { c.MaxValueBytes = -1 },
	} {
		config := good
		spoil(&config)
		_, err := acs.New(config)
		require.ErrorContains(t, err, reason)
	}
}

// FuzzHandle reaches every decoder under protocol/. It puts one message from a faulty validator
// into a recorded run, at any point, and checks that the run goes on without a panic or slander.
func FuzzHandle(f *testing.F) {
	var runs []*logged
	for _, m := range []mode{standard, mainOnly, statistical, keyed} {
		run := runLogged(f, sim.Setup{Validators: quorum.Equal(4), Seed: 1, Scheduler: sim.Skew(1)}, m)[0]
		for i, message := range run.received {
			if message.From == 1 && (m != statistical || i%7 == 0) {
				f.Add(uint8(len(runs)), uint16(i), message.Data)
			}
		}
		runs = append(runs, run)
	}
	f.Fuzz(func(t *testing.T, which uint8, at uint16, message []byte) {
		run := runs[int(which)%len(runs)]
		a := newACS(t, run.config)
		for i, c := range run.log {
			if i == int(at)%len(run.log) {
				step, changed := a.Handle(1, message)
				require.True(t, changed || len(step.Messages)+len(step.Offers)+len(step.Waits) == 0)
				require.False(t, simtest.Has(a.Handle(1, message)), "a repeat changed the state")
				a.Waiting()
			}
			for _, fault := range c.do(a).Faults {
				require.Equal(t, 1, fault.Validator)
			}
		}
	})
}
