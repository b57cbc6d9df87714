package postgres

import (
	"database/sql"
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"
)

func TestEveryAttributeGetsARowThatTheSchemaTakes(t *testing.T) {
	var r rows
	r.addEvents(sql.NullInt64{}, abci.Event{Type: "e\x00", Attributes: []abci.EventAttribute{
		{Key: "k", Value: "a\x00b", Index: true}, {Key: "skipped"}, {Key: "k", Value: "\xff", Index: true},
	}})
	require.Len(t, r.events, 2, "the key repeats")
	require.Equal(t, [][]any{
		{r.events[0][0], "k", "e\uFFFD.k", "a\uFFFDb"},
		{r.events[1][0], "k", "e\uFFFD.k", "\uFFFD"},
	}, r.attributes)
}
