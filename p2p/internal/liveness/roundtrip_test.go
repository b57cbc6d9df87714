package liveness

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/internal/wire"
)

func heartbeatOf(m *roundTripMeter, now time.Duration) *wire.Reader {
	var w wire.Writer
	m.write(&w, now)
	return wire.NewReader(w)
}

func TestTheRoundTripIgnoresAnOutageAndFollowsALastingChange(t *testing.T) {
	var ours, theirs roundTripMeter
	const theirLead, held = time.Hour, 170 * time.Millisecond
	now := time.Second
	exchange := func(oneWay time.Duration) {
		theirs.read(heartbeatOf(&ours, now), theirLead+now+oneWay)
		ours.read(heartbeatOf(&theirs, theirLead+now+oneWay+held), now+2*oneWay+held)
		now += 2*oneWay + HeartbeatInterval
	}
	require.Zero(t, ours.estimate())
	exchange(20 * time.Millisecond)
	require.Equal(t, 40*time.Millisecond, ours.estimate())

	exchange(10 * time.Second)
	for range 30 {
		ours.read(heartbeatOf(&theirs, theirLead+now), now+10*time.Second)
	}
	now += 10 * time.Second
	require.Equal(t, 40*time.Millisecond, ours.estimate())

	for range roundTripSamples {
		exchange(100 * time.Millisecond)
	}
	require.Equal(t, 200*time.Millisecond, ours.estimate())
}
