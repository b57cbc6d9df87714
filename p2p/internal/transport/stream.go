package transport

import (
	"context"
	"errors"
	"io"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/multiformats/go-multistream"
)

// OpenStream does not wait for the peer to agree to the protocol.
func OpenStream(ctx context.Context, conn network.Conn, name protocol.ID) (network.Stream, error) {
	stream, err := conn.NewStream(ctx)
	if err != nil {
		return nil, err
	}
	if err := stream.SetProtocol(name); err != nil {
		return nil, errors.Join(err, stream.Reset())
	}
	return lazyStream{Stream: stream, negotiated: multistream.NewMSSelect(stream, name)}, nil
}

type lazyStream struct {
	network.Stream
	negotiated io.ReadWriter
}

func (s lazyStream) Read(buffer []byte) (int, error)  { return s.negotiated.Read(buffer) }
func (s lazyStream) Write(buffer []byte) (int, error) { return s.negotiated.Write(buffer) }
