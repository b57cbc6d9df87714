package enginesim

import (
	"slices"
	"time"
)

// chaos strikes a world with random faults.
type chaos struct {
	*world
	// losesLogs says whether honest machines may.
	losesLogs bool
}

func newChaos(w *world) *chaos {
	w.archive = pick(w, w.honest()...)
	c := &chaos{world: w, losesLogs: w.oneIn(6)}
	for _, m := range w.honest() {
		m.useSigner(pick(w, signerKinds...))
		if m != c.archive && w.oneIn(6) {
			w.logf("%v prunes", m)
			m.app.retain = 3
		}
	}
	return c
}

func (c *chaos) strike() {
	victim := pick(c.world, c.machines...)
	if c.oneIn(3) {
		c.network.block(nil)
	}
	switch c.random.IntN(19) {
	case 0, 1:
		c.restart(victim)
	case 2:
		for _, m := range c.machines {
			if !c.oneIn(4) {
				c.restart(m)
			}
		}
	case 3, 4, 5:
		c.logf("%v will lose power in the middle of its work", victim)
		if !victim.disk.failing {
			victim.disk.cutPowerAfter(1 + c.random.IntN(24))
		}
	case 6:
		c.logf("%v's disk will fill up", victim)
		if !victim.disk.failing {
			victim.disk.fillAfter(1 + c.random.IntN(24))
		}
	case 7, 8:
		for _, e := range c.network.ends {
			if c.oneIn(4) {
				c.logf("the link from %v to %v breaks", e.home, e.remote)
				c.network.cut(e)
			}
		}
	case 9:
		c.partition()
	case 10:
		c.logf("%v is slow", victim)
		c.slowDown(victim, c.upTo(20*c.delay))
	case 11:
		c.resync(victim)
	case 12, 13:
		until := c.now.Add(c.upTo(pick[time.Duration](c.world, 30, 300) * c.delay))
		for _, m := range c.machines {
			if !c.oneIn(3) {
				c.logf("%v's application is moody until %v", m, until.Sub(genesisTime))
				m.app.moodyUntil = until
				if c.oneIn(3) {
					m.app.garbledUntil = until
				}
			}
		}
	case 14:
		c.logf("%v's signer fails for a while", victim)
		victim.signer.failure = pick(c.world, away, losingAnswers, signingBadly)
		c.after(c.upTo(30*c.delay), func() { victim.signer.failure = sound })
	default:
		c.logf("the network heals")
		c.network.block(nil)
	}
}

func (c *chaos) restart(m *machine) {
	m.crash()
	if (m.faulty && c.oneIn(2)) || (c.losesLogs && c.oneIn(6)) {
		c.checker.stats.LostLogs++
		pick(c.world, m.loseLog, m.restoreLog, m.failOver)()
	}
	m.oldLog = slices.Clone(m.log.durable)
	if c.oneIn(8) && m.app.retain == 0 && !m.synced {
		m.app.committed = appState{} // an application that keeps nothing on disk
	}
	c.after(c.upTo(pick[time.Duration](c.world, 2, 30)*c.delay), m.start)
}

// partition holds the frames between two sides, or on a random choice of one-way links.
func (c *chaos) partition() {
	sides, oneWay := c.random.Uint64(), c.oneIn(3)
	c.logf("partition %b, one way: %v", sides&(1<<len(c.machines)-1), oneWay)
	c.network.block(func(from, to *machine) bool {
		if oneWay {
			return sides>>((from.id*8+to.id)%63)&3 == 0
		}
		return sides>>from.id&1 != sides>>to.id&1
	})
	if c.oneIn(4) {
		c.runFor(c.upTo(3 * time.Second))
	}
}

func (c *chaos) resync(m *machine) {
	donor := c.archive
	if m.faulty || !m.up() || donor.height()-snapshotAge <= m.height() || donor.disk.failing || m.disk.failing {
		return
	}
	if err := m.resync(donor); err != nil {
		c.checker.fail("state sync: %v", err)
	}
}
