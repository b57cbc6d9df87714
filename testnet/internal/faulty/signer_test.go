package faulty

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/cometbft/cometbft/privval"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"
)

func TestTheSignerFollowsItsNewestOrders(t *testing.T) {
	home := t.TempDir()
	require.NoError(t, os.Mkdir(filepath.Join(home, "config"), 0o700))
	key := privval.GenFilePV(filepath.Join(home, "key"), filepath.Join(home, "state"))
	s, now := &signer{FilePV: key, home: home}, time.Now().UTC()
	prevote := func(height int64) *cmtproto.Vote {
		return &cmtproto.Vote{Type: cmtproto.PrevoteType, Height: height, Timestamp: now}
	}

	honest := prevote(1)
	require.NoError(t, s.SignVote("chain", honest))
	require.Equal(t, now, honest.Timestamp)

	require.NoError(t, Orders{Ahead: time.Hour}.Write(home))
	ahead := prevote(2)
	require.NoError(t, s.SignVote("chain", ahead))
	require.GreaterOrEqual(t, ahead.Timestamp.Sub(now), time.Hour)
	require.True(t, key.Key.PubKey.VerifySignature(types.VoteSignBytes("chain", ahead), ahead.Signature))

	require.NoError(t, Orders{Hostility: Withhold}.Write(home))
	require.ErrorContains(t, s.SignVote("chain", prevote(3)), "withhold")
}
