package peers

import (
	"errors"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/consensus/internal/chaintest"
	"github.com/oortbft/oort/consensus/internal/limits"
	"github.com/oortbft/oort/consensus/internal/pace"
	"github.com/oortbft/oort/internal/link"
	"github.com/oortbft/oort/internal/message"
	"github.com/oortbft/oort/protocol/quorum"
)

func newTable(t *testing.T) (*Table, *chaintest.Chain) {
	c, table := chaintest.New(t, 1, 1, 1, 1), &Table{}
	table.Enter(c.Height(), 5<<20)
	return table, c
}

func announce(t *testing.T, table *Table, from link.Peer, status message.Status) *Peer {
	p := table.Add(from, time.Time{})
	require.NoError(t, p.SetStatus(status))
	return p
}

func TestAValidatorOnAnotherStateIsNotLinked(t *testing.T) {
	table, c := newTable(t)
	announce(t, table, c.Link(1), message.Status{Height: 1, Session: c.Height().Session()})
	announce(t, table, c.Link(2), message.Status{Height: 1})
	announce(t, table, &chaintest.Link{}, message.Status{Height: 1, Session: c.Height().Session()})
	require.Equal(t, quorum.SetOf(0, 1), table.Linked())
}

func TestOnlyAValidatorMaySendLargeFrames(t *testing.T) {
	table, c := newTable(t)
	require.Equal(t, 5<<20, table.Add(c.Link(1), c.Now).Account.Allowance.Frame(link.Bulk))
	require.Equal(t, limits.StrangerFrame, table.Add(&chaintest.Link{}, c.Now).Account.Allowance.Frame(link.Bulk))
}

func TestAnyPeerMayHaveACommitUntilItSaysOtherwiseOrIsDropped(t *testing.T) {
	table, c := newTable(t)
	fullNode := table.Add(&chaintest.Link{}, c.Now)
	require.True(t, table.AnyMayHaveCommit())
	require.NoError(t, fullNode.SetStatus(message.Status{Height: 1}))
	require.False(t, table.AnyMayHaveCommit())
	require.NoError(t, fullNode.SetStatus(message.Status{Height: 1, Stored: true}))
	require.True(t, table.AnyMayHaveCommit())
	fullNode.Drop(errors.New("it lied"))
	require.False(t, table.AnyMayHaveCommit())
}

func TestValidatorsThatHaveJustMovedOnAreStillAskedForBodies(t *testing.T) {
	table, c := newTable(t)
	for validator := 1; validator <= 3; validator++ {
		announce(t, table, c.Link(validator), message.Status{Height: int64(validator)})
	}
	require.Len(t, table.BodyLinks(), 2)
	require.True(t, table.WitnessIsBeyond(1))
	require.False(t, table.WitnessIsBeyond(2))
}

type timedLink struct {
	*chaintest.Link
	roundTrip time.Duration
}

func (l timedLink) RoundTrip() time.Duration { return l.roundTrip }

func TestTheRoundTripToAQuorumCountsThisValidator(t *testing.T) {
	table, c := newTable(t)
	for validator := 1; validator <= 3; validator++ {
		table.Add(timedLink{c.Link(validator), time.Duration(validator) * time.Second}, c.Now)
	}
	var waits pace.Waits
	table.Measure(&waits)
	require.Equal(t, 2*time.Second, waits.RoundTrip())
}

func TestWhatIsKeptForTheNextHeightIsBounded(t *testing.T) {
	var p Early
	require.NoError(t, p.KeepBatch(make([]byte, limits.Early)))
	require.True(t, p.KeepPrecommit([]byte{1}))
	require.False(t, p.KeepPrecommit([]byte{2}))
	require.ErrorIs(t, p.KeepBatch([]byte{3}), ErrNoRoom)
	require.Len(t, p.Take(), 2)
}
