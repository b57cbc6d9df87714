package pace

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/protocol/quorum"
)

const ms = time.Millisecond

func TestWaitsFollowTheLinksToAQuorumAndNoSinglePeer(t *testing.T) {
	var w Waits
	links := []Link{{1, time.Hour, 1}, {1, 200 * ms, 1e6}, {1, 20 * ms, 1e9}}
	w.MeasureLinks(links, 2)
	require.Equal(t, 200*ms, w.RoundTrip())
	require.Equal(t, 600*ms+time.Second, w.ForPolka(1e6))

	w.MeasureLinks([]Link{{1, time.Hour, 1}}, 2)
	require.Equal(t, 200*ms, w.RoundTrip(), "links that make no quorum are not measured")
}

func TestAQuorumInOneCityStillWaitsForADistantLead(t *testing.T) {
	var w Waits
	w.MeasureLinks([]Link{{Power: 1, RoundTrip: ms}}, 1)
	require.Equal(t, minPolka, w.ForPolka(0))
	require.Equal(t, minRoundTrip, w.ForStragglers())
}

func TestWaitsAddTheApplicationsMedianTime(t *testing.T) {
	var w Waits
	for _, took := range []time.Duration{5, 5, 5, 5, 5, 9000, 9000} {
		w.MeasureApplication(took * ms)
	}
	require.Equal(t, assumedRoundTrip+5*ms, w.ForStragglers())
}

func TestLatePrecommitsAreWorthMoreWhereBlocksAreSlowAnyway(t *testing.T) {
	w := Waits{roundTrip: 120 * ms}
	require.Equal(t, 20*ms, w.ForPrecommits())
	w.TimeoutCommit = time.Second
	require.Equal(t, time.Second+60*ms, w.ForPrecommits())
}

var (
	addresses = []string{"a", "b", "c"}
	order     = []int{0, 1, 2}
	allLinked = quorum.Below(3)
)

// passes counts the turns for which a is passed over after it has missed one.
func passes(turns *Turns) (count int) {
	turns.Note(Turn{Height: 1, Owner: "a", Awaited: true, Failed: true})
	for ; turns.Lead(order, addresses, allLinked) != 0; count++ {
		turns.Note(Turn{Height: 1, Owner: "a", Awaited: true})
	}
	return count
}

func TestALeadIsPassedOverForTurnsThatDoubleAndFade(t *testing.T) {
	var turns Turns
	for _, want := range []int{1, 2, 4, 8, 16, 32, 64, 64} {
		require.Equal(t, want, passes(&turns))
	}
	for range 5 {
		turns.Note(Turn{Height: 1, Owner: "a", Awaited: true, Led: true})
	}
	require.Equal(t, 4, passes(&turns))
}

func TestALeadThatIsNotLinkedIsPassedOverAndMissesNothing(t *testing.T) {
	var turns Turns
	require.Equal(t, 1, turns.Lead(order, addresses, quorum.SetOf(1, 2)))
	require.False(t, turns.Note(Turn{Height: 1, Owner: "a", Failed: true}))
	require.Zero(t, turns.Lead(order, addresses, allLinked))
}

func TestAfterSeveralFailuresRoundZeroIsTriedOnlyAtHeightsThatAllKnow(t *testing.T) {
	var turns Turns
	var tried []int64
	for height := int64(5); height < 40; height++ {
		skips := turns.Skips(height)
		if !skips {
			tried = append(tried, height)
		}
		missed := turns.Note(Turn{Height: height, Owner: string(rune(height)), Awaited: true, Failed: height < 32})
		require.Equal(t, !skips && height < 32 || height >= 32, missed)
	}
	require.Equal(t, []int64{5, 6, 7, 16, 32, 33, 34, 35, 36, 37, 38, 39}, tried)
}

func TestPunctualityGoesByAddressAndByTheLastTime(t *testing.T) {
	var p Punctuality
	p.Note(addresses, quorum.SetOf(0, 1))
	require.Equal(t, quorum.SetOf(0), p.Late([]string{"c", "newcomer"}))
	p.Note(addresses, allLinked)
	require.True(t, p.Late(addresses).IsEmpty())
}

func TestAClockWakesForTheEarliestTimeThatWasNotReached(t *testing.T) {
	now := time.Unix(1e9, 0)
	clock := NewClock(func() time.Time { return now })
	require.True(t, clock.Reached(now))
	require.False(t, clock.Reached(now.Add(2*ms)))
	require.False(t, clock.Reached(now.Add(ms)))
	require.Equal(t, now.Add(ms), clock.TakeWake())
	require.Zero(t, clock.TakeWake())
}
