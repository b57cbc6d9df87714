package consensus

import (
	"testing"
	"time"

	dbm "github.com/cometbft/cometbft-db"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"
)

func FuzzDecodeEvidence(f *testing.F) {
	item, err := types.NewMockDuplicateVoteEvidence(3, time.Unix(1e9, 0), "chain")
	require.NoError(f, err)
	list, err := (&types.EvidenceData{Evidence: types.EvidenceList{item}}).ToProto()
	require.NoError(f, err)
	encoded, err := list.Marshal()
	require.NoError(f, err)
	f.Add(encoded)
	f.Add([]byte{0x0a, 0x02, 0x12, 0x00})
	f.Fuzz(func(t *testing.T, data []byte) {
		list, err := decodeEvidence(data)
		if err != nil {
			return
		}
		for _, item := range list {
			require.NoError(t, item.ValidateBasic())
		}
	})
}

func FuzzStoredDecision(f *testing.F) {
	want := Decision{Height: 5, How: ByEarlyRound, Round: 2, Duration: time.Second, Proposals: []ProposalOutcome{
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

func FuzzDecodeInput(f *testing.F) {
	f.Add([]byte{inputMessage, 3, 'e', 'c', 'h', 'o'})
	f.Fuzz(func(t *testing.T, entry []byte) {
		if in, err := decodeInput(entry); err == nil {
			require.Equal(t, entry[0], in.kind)
			require.Equal(t, entry[len(entry)-len(in.data):], in.data)
		}
	})
}
