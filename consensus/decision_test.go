package consensus

import (
	"testing"
	"time"

	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"
)

func FuzzStoredDecision(f *testing.F) {
	want := Decision{Height: 5, How: ByEarlyRound, CommitRound: 3, Round: 2, Duration: time.Second}
	want.Proposals = []ProposalOutcome{{Validator: make(types.Address, 20), Chosen: true, Lead: true, Txs: 9}}
	got, _ := decodeDecision(5, want.encode())
	require.Equal(f, want, got)
	f.Add(want.encode())
	f.Fuzz(func(t *testing.T, data []byte) {
		if decision, ok := decodeDecision(5, data); ok {
			require.Equal(t, data, decision.encode())
		}
	})
}
