package liveness

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/internal/wire"
	"github.com/oortbft/oort/p2p/internal/transport"
)

func monitorAt(now time.Time) *Monitor {
	m := New(&transport.Activity{}, func() time.Time { return now })
	m.ExpectAfter(time.Hour)
	return m
}

func pass(t *testing.T, from, to *Monitor) {
	heartbeat, _ := from.Heartbeat()
	require.NoError(t, to.Receive(wire.NewReader(heartbeat[1:])))
}

func TestALinkIsNotAliveOnceThePeerKeepsSayingThatItHearsNothing(t *testing.T) {
	ours, theirs := monitorAt(time.Now()), monitorAt(time.Now())
	theirs.ExpectAfter(-time.Hour)
	require.False(t, theirs.Alive())
	pass(t, theirs, ours)
	require.True(t, ours.Alive(), "it may just have woken")
	pass(t, theirs, ours)
	require.False(t, ours.Alive())
	theirs.Touch()
	pass(t, theirs, ours)
	require.True(t, ours.Alive())
}

func TestAClockIsOffOnlyIfItStaysOff(t *testing.T) {
	now := time.UnixMilli(1e12)
	ours := monitorAt(now)
	pass(t, monitorAt(now.Add(time.Minute)), ours)
	for range offChecks - 1 {
		require.Zero(t, ours.ClockOffset())
	}
	require.Equal(t, time.Minute, ours.ClockOffset())
	pass(t, monitorAt(now.Add(time.Second)), ours)
	require.Zero(t, ours.ClockOffset())
}
