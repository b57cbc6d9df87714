package portrange

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestTwoTestnetsNeverShareARange(t *testing.T) {
	first := Range{Nodes: 2}
	claimed, err := first.ClaimAny()
	require.NoError(t, err)
	defer claimed.Close()
	require.Equal(t, first.Base+11, first.Port(1, RPC))

	second := first
	_, err = second.Claim()
	require.ErrorContains(t, err, "is not free")
	moved, err := second.ClaimAny()
	require.NoError(t, err)
	defer moved.Close()
	require.NotEqual(t, first.Base, second.Base)

	_, err = Range{Base: 65530, Nodes: 2}.Claim()
	require.ErrorContains(t, err, "between 1 and 65516")
}
