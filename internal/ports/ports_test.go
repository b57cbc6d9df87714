package ports

import (
	"net"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestAReservedPortIsFreeAndNotGivenOutAgain(t *testing.T) {
	port := For(t)
	_, err := reserve(port)
	require.ErrorIs(t, err, syscall.EADDRINUSE)
	for offset := range Run {
		require.NoError(t, Probe(port+offset))
		listener, err := net.Listen("tcp", Address(port+offset))
		require.NoError(t, err)
		require.ErrorIs(t, Probe(port+offset), syscall.EADDRINUSE)
		require.NoError(t, listener.Close())
	}
}

func TestABlockWithABusyPortIsPassedOver(t *testing.T) {
	port, lock, err := Reserve()
	require.NoError(t, err)
	listener, err := net.Listen("tcp", Address(port+Run-1))
	require.NoError(t, err)
	defer listener.Close()
	require.NoError(t, lock.Close())
	_, err = reserve(port)
	require.ErrorIs(t, err, syscall.EADDRINUSE)
}
