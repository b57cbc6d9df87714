package pace

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/protocol/quorum"
)

var (
	four  = quorum.Equal(4)
	start = time.Unix(1e9, 0)
)

func enter(b *Budget, ranking Ranking) *Height {
	addresses := []string{"a", "b", "c", "d"}
	return b.Enter(Seating{Validators: four, Addresses: addresses, Next: addresses, Leads: []int{0, 1, 2, 3}}, ranking, nil, start)
}

func TestOneValidatorCannotMoveTheRanking(t *testing.T) {
	honest, liar := Ranking{0, 0, 9, 0}, Ranking{unheard, 200, 0, 0}
	require.Equal(t, honest, Median(2, four, map[int]Ranking{0: honest, 1: honest, 3: liar}))
	require.Equal(t, honest, Median(2, four, map[int]Ranking{0: honest, 1: honest, 2: nil}), "a short one counts as zeros")
}

func TestTheMembersOfAVector(t *testing.T) {
	all := four.All()
	for name, c := range map[string]struct {
		ranking         Ranking
		lead            int
		available, want quorum.Set
	}{
		"on even links, everyone":             {nil, 0, all, all},
		"the shortest head":                   {Ranking{0, 0, 9, 0, 0, 0, 2, 0}, 0, all, quorum.SetOf(0, 2, 3)},
		"with those who cost no more":         {Ranking{0, 0, 2, 0, 0, 0, 2, 0}, 0, all, all},
		"and a late lead":                     {Ranking{0, 0, 9, 0, 0, 0, 2, 0}, 1, all, all},
		"but not one in debt":                 {Ranking{0, 0, 0, 1, 0, 0, 0, 0}, 1, all, quorum.SetOf(0, 2, 3)},
		"nor one that is never heard":         {Ranking{0, 0, unheard, 0, 0, 0, 0, 0}, 1, all, quorum.SetOf(0, 2, 3)},
		"the next takes a missing one's":      {Ranking{0, 0, 0, 1, 0, 0, 0, 0}, 0, quorum.SetOf(0, 1, 2), quorum.SetOf(0, 1, 2)},
		"the least in debt, if a quorum must": {Ranking{0, 5, 0, 3, 0, 0, 0, 0}, 2, all, quorum.SetOf(1, 2, 3)},
	} {
		require.Equal(t, c.want, c.ranking.members(four, []int{c.lead, 2, 3, 0, 1}, c.available), name)
	}
}

func TestARestartedValidatorTakesAWitnessesRanking(t *testing.T) {
	h, shared := enter(NewBudget(), nil), Ranking{0, 0, 9, 0, 0, 0, 0, 0}
	h.Stated(3, Ranking{0, 9, 0, 9, 0, 9, 0, 0})
	h.Stated(1, shared)
	require.Nil(t, h.Ranking())
	h.Stated(2, shared)
	require.Equal(t, shared, h.Ranking())
}

func TestAllDebtsShareOneBudget(t *testing.T) {
	b := NewBudget()
	h := enter(b, nil)
	h.charge(1, time.Second)
	h.charge(2, 100*time.Millisecond)
	h.Charges(start.Add(budgetShare * 400 * time.Millisecond))
	require.Equal(t, 700*time.Millisecond, h.accounts[1].debt)
	require.Zero(t, h.accounts[2].debt)
}

func TestWhoeverSpoilsRoundZeroOwesMoreThanAnyoneItBlames(t *testing.T) {
	const spoiler, victim = 3, 1
	for _, blames := range []quorum.Set{quorum.SetOf(0), quorum.SetOf(2), quorum.SetOf(0, 1, 2)} {
		h := enter(NewBudget(), nil)
		h.Vote(start)
		h.Failed(map[int]quorum.Set{victim: quorum.SetOf(spoiler), spoiler: blames}, 0, start.Add(time.Second))
		for _, honest := range h.accounts[:spoiler] {
			require.Greater(t, h.accounts[spoiler].debt, honest.debt, "it blames %v", blames)
		}
	}
}

func TestAComplaintCountsOnlyIfItsVoteWasNeeded(t *testing.T) {
	const late = 100 * time.Millisecond
	for needed, arrivals := range map[bool]map[int]time.Duration{
		true:  {0: 0, 2: 0, 1: late},
		false: {0: 0, 2: 0, 1: 0, 3: late},
	} {
		h := enter(NewBudget(), nil)
		var voters quorum.Set
		for voter, after := range arrivals {
			voters = voters.With(voter)
			h.HearPrevote(voter, start.Add(after))
		}
		h.HearComplaint(1, quorum.SetOf(3), time.Hour)
		h.HearComplaint(2, quorum.SetOf(1), time.Hour)
		h.Succeeded(four.All(), voters, nil, start.Add(2*late))
		require.Equal(t, needed, h.accounts[3].debt == late)
		require.LessOrEqual(t, h.accounts[1].debt, late/2, "a vote that was on time was heeded")
	}
}
