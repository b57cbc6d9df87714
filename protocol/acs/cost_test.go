package acs_test

import (
	"bytes"
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/internal/route"
	"github.com/oortbft/oort/protocol/acs"
	"github.com/oortbft/oort/protocol/internal/simtest"
	"github.com/oortbft/oort/protocol/quorum"
	"github.com/oortbft/oort/protocol/sim"
)

// A calmRun is what validator 0 hears in an ACS with all up.
type calmRun struct {
	config acs.Config
	value  []byte
	heard  []sim.Message
}

// newCalmRun needs no network, since in a calm run the others say what validator 0 says.
func newCalmRun(t testing.TB, n int) calmRun {
	run := calmRun{value: bytes.Repeat([]byte{1}, 64), config: acs.Config{
		Validators: quorum.Equal(n), Seed: [32]byte{1}, EarlyRounds: 3, Sharing: acs.Auto, MaxValueBytes: 64,
	}}
	for from := 1; from < n; from++ {
		send := simtest.Message(run.value, route.SubsetProposal, route.CastSend, from)
		run.heard = append(run.heard, sim.Message{From: from, Data: send})
	}
	ofAnother := run.config
	ofAnother.Self = 1
	echo, _ := newACS(t, ofAnother).Handle(0, simtest.Message(run.value, route.SubsetProposal, route.CastSend, 0))
	run.mirror(echo.Messages[0].Data)

	a := newACS(t, run.config)
	a.Propose(run.value)
	for i := 0; i < len(run.heard); i++ {
		step, _ := a.Handle(run.heard[i].From, run.heard[i].Data)
		for _, said := range step.Messages {
			run.mirror(said.Data)
		}
	}
	require.Len(t, simtest.Value(a.Output()).Proposals, n)
	return run
}

// mirror has all the others say the same, but for a proposer's echo of itself.
func (r *calmRun) mirror(data []byte) {
	for from := 1; from < r.config.Validators.Len(); from++ {
		if !bytes.HasPrefix(data, simtest.Message(nil, route.SubsetProposal, route.CastEcho, from)) {
			r.heard = append(r.heard, sim.Message{From: from, Data: data})
		}
	}
}

// replay asks for the output after every message until it has one, as an engine does.
func (r calmRun) replay(t testing.TB) {
	a := newACS(t, r.config)
	a.Propose(r.value)
	done := false
	for _, m := range r.heard {
		a.Handle(m.From, m.Data)
		done = done || simtest.Has(a.Output())
	}
}

func TestACalmRunAllocatesForEachValidatorAndNotForEachMessage(t *testing.T) {
	for _, n := range []int{4, 150} {
		run := newCalmRun(t, n)
		allocations := testing.AllocsPerRun(1, func() { run.replay(t) })
		t.Logf("n = %d: %d messages, %.0f allocations", n, len(run.heard), allocations)
		require.Less(t, allocations, float64(50+45*n))
	}
}

func BenchmarkACalmRun(b *testing.B) {
	for _, n := range []int{4, 150} {
		b.Run(fmt.Sprint("n=", n), func(b *testing.B) {
			run := newCalmRun(b, n)
			b.ReportAllocs()
			for b.Loop() {
				run.replay(b)
			}
			b.ReportMetric(float64(len(run.heard)), "messages/op")
		})
	}
}

func BenchmarkNew(b *testing.B) {
	config := newCalmRun(b, 150).config
	b.ReportAllocs()
	for b.Loop() {
		newACS(b, config)
	}
}
