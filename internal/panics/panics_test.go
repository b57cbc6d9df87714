package panics

import (
	"io"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestAPanicBecomesAnErrorAndKeepsItsType(t *testing.T) {
	require.NoError(t, Catch(func() error { return nil }))
	require.ErrorIs(t, Catch(func() error { return io.EOF }), io.EOF)
	require.ErrorIs(t, Catch(func() error { panic(io.EOF) }), io.EOF)
	require.EqualError(t, Catch(func() error { panic("disk full") }), "disk full")
}
