package chain_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/consensus/internal/assembly"
	"github.com/oortbft/oort/consensus/internal/chaintest"
	"github.com/oortbft/oort/protocol/acs"
	"github.com/oortbft/oort/protocol/rounds"
)

func TestInRoundZeroByAgreementOnlyTheFirstTwoLeadsProposeAWholeBlock(t *testing.T) {
	c := chaintest.New(t, 1, 1, 1, 1)
	h := c.Height()
	whole := h.Limits.Manifest
	for place, proposer := range h.Leads {
		require.Equal(t, whole, h.ProposalLimits(proposer, 1))
		limits := h.ProposalLimits(proposer, 0)
		if place < 2 {
			require.Equal(t, whole, limits)
			continue
		}
		require.Equal(t, whole.Txs/4, limits.Txs)
		require.Equal(t, whole.Entries/4, limits.Entries)
		require.Zero(t, limits.Evidence)
	}

	c.Setup.FirstRound = rounds.ByLeader
	require.Equal(t, whole, c.Height().ProposalLimits(h.Leads[3], 0), "anybody may stand in for a lead")
}

func TestValidatorsThatWouldAssembleDifferentlyHaveDifferentSessions(t *testing.T) {
	for name, change := range map[string]func(*chaintest.Chain){
		"first round":  func(c *chaintest.Chain) { c.Setup.FirstRound = rounds.ByLeader },
		"early rounds": func(c *chaintest.Chain) { c.Setup.EarlyRounds++ },
		"sharing":      func(c *chaintest.Chain) { c.Setup.Sharing = acs.Keyed },
		"merge":        func(c *chaintest.Chain) { c.Setup.Merge = assembly.Never },
		"app hash":     func(c *chaintest.Chain) { c.State.AppHash = []byte{1} },
		"results":      func(c *chaintest.Chain) { c.State.LastResultsHash = []byte{1} },
		"parameters":   func(c *chaintest.Chain) { c.State.ConsensusParams.Evidence.MaxBytes++ },
	} {
		c := chaintest.New(t, 1)
		session := c.Height().Session()
		change(c)
		require.NotEqual(t, session, c.Height().Session(), name)
	}
}
