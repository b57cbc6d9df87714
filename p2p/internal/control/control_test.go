package control

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/internal/wire"
)

func TestALongTextIsCutAndStaysValid(t *testing.T) {
	var w wire.Writer
	WriteText(&w, "a"+strings.Repeat("é", MaxTextBytes))
	r := wire.NewReader(w)
	require.Equal(t, "a"+strings.Repeat("é", MaxTextBytes/2-1), ReadText(r))
	require.NoError(t, r.Finish())
}
