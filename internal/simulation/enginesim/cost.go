package enginesim

import (
	"slices"
	"time"

	"github.com/oortbft/oort/internal/signatures"
	"github.com/oortbft/oort/internal/simulation/cputime"
)

// A cost is what a machine has spent so far.
type cost struct {
	// sent is on the wire, without transaction gossip.
	sent                int
	signatures, batches int
	// cpu is counted only on a machine that is timed.
	cpu time.Duration
}

// An effort is the simulated time that a machine's application and disk take. By default they take none.
type effort struct{ prepare, process, finalize, eachTx, sync time.Duration }

// clock runs ahead of the world's while the machine is busy. What it sends meanwhile leaves that much later.
func (m *machine) clock() time.Time { return later(m.world.now, m.busyUntil) }

func (m *machine) spend(busy time.Duration) {
	if busy > 0 {
		m.busyUntil = m.clock().Add(busy)
	}
}

func (c cost) minus(earlier cost) cost {
	return cost{c.sent - earlier.sent, c.signatures - earlier.signatures, c.batches - earlier.batches, c.cpu - earlier.cpu}
}

// verify remembers the verdicts of the whole world, which spares most of a large network's time. A timed
// machine does the work itself.
func (m *machine) verify(claims []signatures.Claim) []bool {
	m.cost.signatures, m.cost.batches = m.cost.signatures+len(claims), m.cost.batches+1
	if m.timed {
		return signatures.Verify(claims)
	}
	verdicts := make([]bool, len(claims))
	for i, claim := range claims {
		key := [2]string{string(slices.Concat(claim.Key.Bytes(), claim.Message)), string(claim.Signature)}
		verdict, known := m.world.verdicts[key]
		if !known {
			verdict = claim.Key.VerifySignature(claim.Message, claim.Signature)
			set(&m.world.verdicts, key, verdict)
		}
		verdicts[i] = verdict
	}
	return verdicts
}

// work runs the machine's core. The goroutine must be locked to its thread if the machine is timed.
func (m *machine) work(do func()) {
	if !m.timed {
		do()
		return
	}
	start := cputime.Thread()
	do()
	m.cost.cpu += cputime.Thread() - start
}
