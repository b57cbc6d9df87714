package links

import (
	"context"
	"io"
	"sync/atomic"

	"github.com/libp2p/go-libp2p/core/network"

	"github.com/oortbft/oort/internal/link"
	"github.com/oortbft/oort/p2p/internal/transport"
)

// The dialler opens all of a link's streams at once, and writes each one's number on it. The lanes
// come first. The protocol ID has no version, because the hello does.
const (
	linkProtocol  = "/oort/link"
	controlStream = int(link.LaneCount)
	streamCount   = controlStream + 1
)

// A streamSet is one link's streams.
type streamSet struct {
	// arrivals holds those that the dialler opened, until await takes them.
	arrivals [streamCount]chan network.Stream
	all      [streamCount]network.Stream
	// waiting counts incoming streams that nothing serves yet, and those of identify and ping.
	waiting atomic.Int32
}

func newStreamSet() *streamSet {
	s := &streamSet{}
	for i := range s.arrivals {
		s.arrivals[i] = make(chan network.Stream, 1)
	}
	return s
}

// open is the dialler's part.
func (s *streamSet) open(ctx context.Context, conn network.Conn) (err error) {
	for number := range s.all {
		if s.all[number], err = transport.OpenStream(ctx, conn, linkProtocol); err != nil {
			return err
		}
		if _, err := s.all[number].Write([]byte{byte(number)}); err != nil {
			return err
		}
	}
	return nil
}

// await is the listener's part.
func (s *streamSet) await(ctx context.Context) error {
	for number := range s.all {
		select {
		case s.all[number] = <-s.arrivals[number]:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
	return nil
}

// accept hands one of the dialler's streams to await.
func (s *streamSet) accept(stream network.Stream) {
	var number [1]byte
	if _, err := io.ReadFull(stream, number[:]); err == nil && int(number[0]) < streamCount {
		select {
		case s.arrivals[number[0]] <- stream:
			return
		default:
		}
	}
	_ = stream.Reset()
}
