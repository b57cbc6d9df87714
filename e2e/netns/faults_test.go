//go:build long && linux

package netns

import (
	"bytes"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/consensus"
)

func TestBlocksResumeAfterAPartition(t *testing.T) {
	overBothTransports(t, func(t *testing.T, over transport) {
		nodes := newLab(t).newChain(over, 4, 0)
		for _, m := range nodes {
			m.knows(nodes...)
		}
		start(nodes...)
		// The lengths pass the kernel's growing retransmission timer, QUIC's idle timeout, and the
		// minute after which a silent link is given up.
		for _, length := range []time.Duration{3 * time.Second, 15 * time.Second, 70 * time.Second} {
			awaitDirectLinks(nodes...)
			commitOn(nodes...)
			for _, a := range nodes[:2] {
				for _, b := range nodes[2:] {
					cut(a.host, b.host)
				}
			}
			time.Sleep(length / 2)
			stalled := highest(nodes...)
			time.Sleep(length / 2)
			require.Equal(t, stalled, highest(nodes...), "no half has a quorum")

			healed := time.Now()
			for _, m := range nodes {
				m.heal()
			}
			eventually(t, "there is a new block", func() bool { return highest(nodes...) > stalled })
			t.Logf("split for %s: the first block came %s after healing", length, time.Since(healed).Round(time.Millisecond))
		}
		commitOn(nodes...)
		requireOneChain(nodes...)
	})
}

func TestValidatorsThatKnowOneAddressOutliveAKillAndACut(t *testing.T) {
	overBothTransports(t, func(t *testing.T, over transport) {
		nodes := newLab(t).newChain(over, 4, 0)
		for i, m := range nodes {
			m.knows(nodes[(i+1)%len(nodes)])
		}
		start(nodes...)
		awaitDirectLinks(nodes...)
		commitOn(nodes...)
		for _, m := range nodes {
			m.requireNoWarning()
		}

		nodes[3].kill()
		began := time.Now()
		cut(nodes[0].host, nodes[2].host)
		commitOn(nodes[:3]...)
		t.Logf("three transactions were committed through the bridge %s after the cut", time.Since(began).Round(time.Millisecond))
		nodes[0].awaitLink(nodes[2], true)

		began = time.Now()
		nodes[0].heal()
		nodes[2].heal()
		nodes[0].awaitLink(nodes[2], false)
		t.Logf("the link was direct again %s after healing", time.Since(began).Round(time.Millisecond))

		start(nodes[3])
		awaitDirectLinks(nodes...)
		commitOn(nodes...)
		requireOneChain(nodes...)
	})
}

func TestValidatorsBehindSentriesHaveTheirProposalsChosen(t *testing.T) {
	overBothTransports(t, func(t *testing.T, over transport) {
		nodes := newLab(t).newChain(over, 4, 2)
		open, hidden, sentries := nodes[:2], nodes[2:4], nodes[4:]
		open[1].knows(open[0])
		for i, validator := range hidden {
			validator.config.P2P.PEX = false
			validator.knows(sentries[i])
			sentries[i].config.P2P.PrivatePeerIDs = []string{validator.PeerID}
			sentries[i].knows(open[i])
			for _, other := range nodes {
				if other != validator && other != sentries[i] {
					cut(validator.host, other.host)
				}
			}
		}
		start(nodes...)
		hidden[0].awaitLink(hidden[1], true)
		commitOn(nodes...)
		for _, m := range nodes {
			m.requireNoWarning()
		}

		// Now the quorum needs both hidden validators. Until now no block had to wait for the slowest.
		open[1].kill()
		commitOn(open[0], hidden[0], hidden[1])
		for _, validator := range hidden {
			eventually(t, "its proposal is chosen", func() bool {
				decision, _ := open[0].client.Decision(t.Context(), open[0].height())
				return slices.ContainsFunc(decision.Proposals, func(p consensus.ProposalOutcome) bool {
					return p.Chosen && bytes.Equal(p.Validator, validator.PubKey.Address())
				})
			})
		}
		requireOneChain(open[0], hidden[0], hidden[1], sentries[0], sentries[1])
	})
}
