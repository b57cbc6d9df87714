package report

import (
	"bytes"
	"strings"
	"testing"
	"time"

	cmtlog "github.com/cometbft/cometbft/libs/log"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/consensus/internal/pace"
)

type subject struct {
	*Reporter
	log bytes.Buffer
	now time.Time
}

func newSubject() *subject {
	s := &subject{now: time.Unix(1e9, 0)}
	s.Reporter = New(cmtlog.NewTMLogger(&s.log), Hooks{}, pace.NewClock(func() time.Time { return s.now }))
	return s
}

func (s *subject) logged(text string) int { return strings.Count(s.log.String(), text) }

func (s *subject) window(each func()) {
	for range windowHeights {
		s.now = s.now.Add(time.Second)
		each()
	}
}

func TestMisbehaviourIsLoggedOnceAHeight(t *testing.T) {
	s := newSubject()
	for height := range int64(2) {
		s.Enter(height)
		s.Accuse(types.Address{1}, BadTime, nil)
		s.Accuse(types.Address{1}, BadTime, nil)
	}
	require.Equal(t, 2, s.logged(BadTime))
}

func TestAStallIsLoggedEverLessOften(t *testing.T) {
	s := newSubject()
	since := s.now
	for range 100 {
		s.now = s.now.Add(time.Second)
		s.Stall(since, 0, func() (int, string) { return 0, "prevotes" })
	}
	require.Equal(t, 5, s.logged("no block yet")) // after 5, 10, 20, 40 and 80 s
}

func TestOneTroubleDoesNotEndAnother(t *testing.T) {
	s := newSubject()
	s.SetTrouble("first")
	s.SetTrouble("second")
	s.EndTrouble("first")
	require.Equal(t, "second", s.Trouble())
}

func TestMissingMostCommitsGivesAdviceUntilItIsOver(t *testing.T) {
	s := newSubject()
	s.window(func() { s.CountCommit(false, 200*time.Millisecond) })
	require.Contains(t, s.Advice(), "timeout_commit at 260ms")
	s.window(func() { s.CountCommit(true, 0) })
	require.Empty(t, s.Advice())
}

func TestANodeThatLosesMuchTimeNamesThoseWhomItSawCauseThat(t *testing.T) {
	s := newSubject()
	s.window(func() { s.CountHeight(time.Second/10, []types.Address{{1}}) })
	require.Empty(t, s.Slowed())
	for range 2 {
		s.window(func() { s.CountHeight(time.Second/2, []types.Address{{0xab}}) })
	}
	require.Contains(t, s.Slowed(), "50% of the time")
	require.Contains(t, s.Slowed(), "AB at 100")
	require.Equal(t, 1, s.logged("being slowed"))
}
