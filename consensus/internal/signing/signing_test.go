package signing

import (
	"errors"
	"testing"
	"time"

	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/consensus/internal/chaintest"
	"github.com/oortbft/oort/internal/signatures"
)

// A meddler changes what a signer returns.
type meddler struct {
	types.PrivValidator
	change func(*cmtproto.Vote) error
}

func (m meddler) SignVote(chainID string, vote *cmtproto.Vote) error {
	return errors.Join(m.PrivValidator.SignVote(chainID, vote), m.change(vote))
}

func precommit(t *testing.T, after time.Time, change func(*cmtproto.Vote) error) (*types.Vote, error) {
	c := chaintest.New(t, 1)
	signer, err := New(meddler{c.Signer(0), change}, chaintest.ID, signatures.Verify, c.Clock.Now)
	require.NoError(t, err)
	vote := c.Height().Box.Blank(cmtproto.PrecommitType, 0, 0, chaintest.BlockID(1))
	return vote, signer.Sign(vote, after, true)
}

func TestAPrecommitIsStampedAfterItsBlockWhateverTheClockSays(t *testing.T) {
	blockTime := time.Unix(2e9, 0).UTC()
	vote, err := precommit(t, blockTime, func(*cmtproto.Vote) error { return nil })
	require.NoError(t, err)
	require.Equal(t, blockTime.Add(time.Millisecond), vote.Timestamp)
}

func TestABadAnswerIsARefusal(t *testing.T) {
	for name, change := range map[string]func(*cmtproto.Vote){
		"signature":            func(vote *cmtproto.Vote) { vote.Signature[0]++ },
		"extension's":          func(vote *cmtproto.Vote) { vote.ExtensionSignature[0]++ },
		"no extension's":       func(vote *cmtproto.Vote) { vote.ExtensionSignature = nil },
		"time":                 func(vote *cmtproto.Vote) { vote.Timestamp = vote.Timestamp.Add(1) },
		"time beyond encoding": func(vote *cmtproto.Vote) { vote.Timestamp = vote.Timestamp.AddDate(20_000, 0, 0) },
	} {
		_, err := precommit(t, time.Time{}, func(vote *cmtproto.Vote) error {
			change(vote)
			return nil
		})
		require.ErrorIs(t, err, ErrRefused, name)
	}
}

func TestASignerThatCannotWriteItsStateStopsTheNode(t *testing.T) {
	_, err := precommit(t, time.Time{}, func(*cmtproto.Vote) error { panic("no space left") })
	require.ErrorContains(t, err, "no space left")
	require.NotErrorIs(t, err, ErrRefused)
}
