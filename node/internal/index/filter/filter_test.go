package filter

import (
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"
)

func TestWhatAConditionAdmits(t *testing.T) {
	for _, c := range []struct {
		query           string
		admits, refuses []string
	}{
		{"e.x = 'a'", []string{"a"}, []string{"a/1", " a", ""}},
		{"e.x = 5", []string{"5"}, []string{"5.0", "05"}},
		{"e.x CONTAINS ' '", []string{" a", "a "}, []string{"a"}},
		{"e.x EXISTS", []string{"", "\x00"}, nil},
		{"e.x > 1 AND e.x > 0 AND e.x <= 2.5", []string{"2", "2.5"}, []string{"1", "3", "2stake", ""}},
		{"e.x > 100000000000000000000", []string{"100000000000000000001"}, []string{"100000000000000000000"}},
		{"e.x >= DATE 2020-01-02", []string{"2020-01-02", "2021-01-01T00:00:00Z"}, []string{"2020-01-01", "2021"}},
	} {
		f, err := ForTxs(c.query)
		require.NoError(t, err)
		require.Len(t, f.Attributes, 1)
		for _, value := range c.admits {
			require.True(t, f.Attributes[0].Admits(value), "%s of %q", c.query, value)
		}
		for _, value := range c.refuses {
			require.False(t, f.Attributes[0].Admits(value), "%s of %q", c.query, value)
		}
	}
}

func TestOneEventMustMeetEveryCondition(t *testing.T) {
	f, err := ForBlocks("e.x = 1 AND e.y = 2")
	require.NoError(t, err)
	x, y := abci.EventAttribute{Key: "x", Value: "1", Index: true}, abci.EventAttribute{Key: "y", Value: "2", Index: true}
	event := func(attributes ...abci.EventAttribute) abci.Event {
		return abci.Event{Type: "e", Attributes: attributes}
	}
	require.True(t, f.AdmitsEvents([]abci.Event{event(), event(y, x)}))
	require.False(t, f.AdmitsEvents([]abci.Event{event(x), event(y)}))
}

func TestAQueryThatCanMeanNothingIsRefused(t *testing.T) {
	for query, why := range map[string]string{
		"e.x > 1 AND e.x < DATE 2020-01-01": "bounds of one kind",
		"tx.height > DATE 2020-01-01":       "bounds of one kind",
		"tx.hash EXISTS":                    "only be compared with =",
		"tx.hash = 'xyz'":                   "hexadecimal",
	} {
		_, err := ForTxs(query)
		require.ErrorContains(t, err, why, query)
	}
}
