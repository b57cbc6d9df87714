package outage

import (
	"context"
	"errors"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
)

// fakeNetwork has four nodes, which say what they are told to.
type fakeNetwork struct {
	mu      sync.Mutex
	holds   map[int]time.Time
	reports map[int]Report
}

func start(t *testing.T, kind Kind, seed uint64) (*Outage, *fakeNetwork) {
	n := &fakeNetwork{holds: map[int]time.Time{}, reports: map[int]Report{}}
	o := Start(kind, Network{Links: n, Nodes: 4, Validators: 4, Ask: n.ask, Seed: seed})
	t.Cleanup(func() {
		o.Stop()
		require.Empty(t, n.holds, "stopping delivers everything")
	})
	return o, n
}

func (n *fakeNetwork) Hold(node int, since time.Time) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.holds[node] = since
}

func (n *fakeNetwork) Release(node int) {
	n.mu.Lock()
	defer n.mu.Unlock()
	delete(n.holds, node)
}

func (n *fakeNetwork) ask(_ context.Context, node int) (Report, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if report, up := n.reports[node]; up {
		return report, nil
	}
	return Report{}, errors.New("down")
}

func (n *fakeNetwork) say(node int, report Report) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.reports[node] = report
}

// holding lists the nodes whose bytes of that moment cannot arrive.
func (n *fakeNetwork) holding(sent time.Time) (nodes []int) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for node := range 4 {
		if since, held := n.holds[node]; held && !sent.Before(since) {
			nodes = append(nodes, node)
		}
	}
	return nodes
}

func TestTheMovingOutageTakesAnotherValidatorEachSecond(t *testing.T) {
	path := func(seed uint64) (held []int) {
		synctest.Test(t, func(t *testing.T) {
			o, n := start(t, Moving, seed)
			for second := range 40 {
				held = append(held, o.Held())
				require.Equal(t, held[second:], n.holding(time.Now()))
				require.True(t, second == 0 || held[second] != held[second-1])
				time.Sleep(moveInterval)
				synctest.Wait()
			}
		})
		return held
	}
	require.Subset(t, path(1), []int{0, 1, 2, 3})
	require.Equal(t, path(1), path(1))
	require.NotEqual(t, path(1), path(2))
}

func TestAProposalCannotOutrunTheOutage(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		o, n := start(t, Proposer, 1)
		time.Sleep(askInterval / 2)
		for height := int64(1); height < 10; height++ {
			// The proposer is the first to reach the height, and proposes at that moment.
			proposer, sent := int(height%3), time.Now()
			n.say(proposer, Report{Height: height, Proposer: proposer})
			require.Contains(t, n.holding(sent), proposer)
			time.Sleep(askInterval)
			require.Equal(t, []int{proposer}, n.holding(sent), "the others' bytes pass, even if they do not answer")
			require.Equal(t, proposer, o.Held())
		}
	})
}

func TestWhoIsTheProposer(t *testing.T) {
	const held = 3
	for name, test := range map[string]struct {
		reports  []Report
		proposer int
	}{
		"none answers":          {[]Report{{}, {}}, Nobody},
		"one is a height on":    {[]Report{{5, 2, 3}, {5, 2, 3}, {6, 0, 1}}, 1},
		"one is a round on":     {[]Report{{5, 0, 3}, {5, 1, 2}, {5, 0, 3}}, 2},
		"most pass a lead over": {[]Report{{5, 0, 3}, {5, 0, 1}, {5, 0, 1}}, 1},
		"a tie":                 {[]Report{{5, 0, 1}, {5, 0, 3}}, held},
	} {
		require.Equal(t, test.proposer, proposerOf(test.reports, held), name)
	}
}

func TestParseReport(t *testing.T) {
	state := []byte(`{"height/round/step": "12/3/4", "proposer": {"address": "6162", "index": 0}}`)
	report, err := ParseReport(state, map[string]int{"ab": 2})
	require.NoError(t, err)
	require.Equal(t, Report{Height: 12, Round: 3, Proposer: 2}, report)
	report, err = ParseReport(state, nil)
	require.NoError(t, err)
	require.Equal(t, Nobody, report.Proposer)
	_, err = ParseReport([]byte(`{}`), nil)
	require.Error(t, err)
}
