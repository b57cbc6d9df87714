package assembly

import (
	"testing"
	"time"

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
