package consensus

import (
	"testing"
	"time"

	dbm "github.com/cometbft/cometbft-db"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"
)

func FuzzStoredDecision(f *testing.F) {
	want := Decision{Height: 5, How: ByEarlyRound, CommitRound: 3, Round: 2, Duration: time.Second, Proposals: []ProposalOutcome{
		{Validator: make(types.Address, 20), Chosen: true, Lead: true, Txs: 9},
	}}
	r := &records{db: dbm.NewMemDB()}
	require.NoError(f, r.remember(want, nil))
	got, _ := r.decision(5)
	require.Equal(f, want, got)
	stored, err := r.db.Get(decisionKey(5))
	require.NoError(f, err)
	f.Add(stored)
	f.Fuzz(func(t *testing.T, data []byte) {
		require.NoError(t, r.db.Set(decisionKey(5), append([]byte{}, data...)))
		if decision, ok := r.decision(5); ok {
			require.NoError(t, r.remember(decision, nil))
			again, err := r.db.Get(decisionKey(5))
			require.NoError(t, err)
			require.Equal(t, data, again)
		}
	})
}
