package links

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/network"

	"github.com/oortbft/oort/internal/link"
	"github.com/oortbft/oort/p2p/internal/lanes"
	"github.com/oortbft/oort/p2p/internal/liveness"
	"github.com/oortbft/oort/p2p/internal/metrics"
	"github.com/oortbft/oort/p2p/internal/transport"
)

const readBufferBytes = 16 << 10

var (
	errSetUpTimeout = errors.New("the peer did not finish setting up the link")
	errLaneClosed   = errors.New("the peer closed a lane")
)

// A session runs one connection from its first byte to its last: the handshake, and then the link's streams.
type session struct {
	table   *Table
	link    *Link
	streams *streamSet
	control *controlChannel
}

func newSession(t *Table, conn network.Conn) *session {
	id := conn.RemotePeer()
	l := &Link{
		table: t, conn: conn, remote: remote{id: id, idText: id.String()},
		done: make(chan struct{}), shared: make(chan struct{}),
		liveness: liveness.New(transport.ActivityOf(conn), t.config.Now), traffic: t.config.Metrics.NewLink(),
	}
	l.ctx, l.end = context.WithCancelCause(t.ctx)
	l.relays, l.outbound = transport.Dialled(conn)
	for lane := range l.queues {
		l.queues[lane] = lanes.NewQueue()
	}
	control := &controlChannel{table: t, link: l, exchange: t.config.Directory.Correspond(id, conn.RemoteMultiaddr())}
	return &session{table: t, link: l, streams: newStreamSet(), control: control}
}

// run owns the connection.
func (s *session) run() {
	l := s.link
	defer s.table.config.Metrics.Connection(l.conn, l.outbound)()
	defer s.table.remove(l)
	defer l.conn.Close()
	// Closing the connection frees whatever is blocked on it, once a goodbye has had its time.
	context.AfterFunc(l.ctx, func() {
		if goodbyeOf(l) != nil {
			sleep(s.table.ctx, goodbyeTimeout)
		}
		_ = l.conn.Close()
	})

	timeout := time.AfterFunc(transport.SetUpTimeout, func() { l.End(errSetUpTimeout) })
	replaced, err := handshake{s}.run()
	timeout.Stop()
	if err == nil {
		s.serve(replaced)
		return
	}
	l.End(err)
	if refusal, polite := errors.AsType[*goodbye](err); polite {
		s.control.refuse(refusal)
	}
}

// serve runs an admitted link until it ends. Handlers hear of it once they are done with the links that it replaces.
func (s *session) serve(replaced []*Link) {
	l, handlers := s.link, s.table.handlers
	var controlling, carrying sync.WaitGroup
	defer controlling.Wait()
	controlling.Go(func() { l.End(s.control.writeLoop()) })
	controlling.Go(s.control.readLoop)

	for _, old := range replaced {
		<-old.done
	}
	clear(replaced) // or each link would keep all before it in memory
	defer close(l.done)
	if l.ctx.Err() != nil {
		return
	}

	for _, handler := range handlers {
		handler.PeerUp(l)
	}
	carrying.Go(func() { s.table.share(l) })
	for lane := range link.LaneCount {
		stream := s.streams.all[lane]
		if s.table.lanes[lane] == nil {
			carrying.Go(func() { l.End(discard(stream)) })
			continue
		}
		count := func(bytes int) { l.traffic.CountSent(int(lane), bytes) }
		carrying.Go(func() { l.End(l.queues[lane].Drain(l.ctx, stream, count)) })
		carrying.Go(func() { l.End(s.readLane(lane, stream)) })
	}

	<-l.ctx.Done()
	// A reset would end the link at the peer before it had read the goodbye.
	for _, stream := range s.streams.all[:link.LaneCount] {
		_ = stream.SetDeadline(time.Now())
	}
	carrying.Wait()
	for _, handler := range handlers {
		handler.PeerDown(l)
	}
	for _, queue := range l.queues {
		queue.Clear()
	}
}

func (s *session) readLane(lane link.Lane, stream io.Reader) error {
	l, handler := s.link, s.table.lanes[lane]
	limit := func() int { return handler.FrameLimit(l, lane) }
	reader := bufio.NewReaderSize(stream, readBufferBytes)
	for {
		frame, err := lanes.ReadFrame(reader, limit)
		if errors.Is(err, lanes.ErrFrameTooLong) {
			l.Drop(fmt.Errorf("on the %s lane: %w", metrics.ChannelNames[lane], err))
		}
		if err != nil || l.ctx.Err() != nil {
			return err
		}
		l.traffic.CountReceived(int(lane), len(frame))
		handler.Receive(l, lane, frame)
	}
}

func discard(r io.Reader) error {
	if _, err := io.Copy(io.Discard, r); err != nil {
		return err
	}
	return errLaneClosed
}
