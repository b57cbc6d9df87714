package links

import (
	"errors"
	"io"
	"sync"
	"time"

	"github.com/oortbft/oort/internal/link"
)

// serve runs an admitted link until it ends.
func (l *Link) serve() {
	var speaking, lanes sync.WaitGroup
	defer speaking.Wait()
	speaking.Go(func() { l.End(l.writeControl()) })
	speaking.Go(func() { l.End(l.readControl()) })

	for _, done := range l.replaced {
		<-done
	}
	l.replaced = nil
	defer close(l.done)
	if l.ctx.Err() != nil {
		return
	}

	for _, handler := range l.table.handlers {
		handler.PeerUp(l)
	}
	lanes.Go(func() { l.table.share(l) })
	for lane := range link.LaneCount {
		stream := l.streams[lane]
		if l.table.lanes[lane] == nil {
			lanes.Go(func() { l.End(discard(stream)) })
			continue
		}
		lanes.Go(func() { l.End(l.writeLane(lane, stream)) })
		lanes.Go(func() { l.End(l.readLane(lane, stream)) })
	}

	<-l.ctx.Done()
	// A reset would end the link at the peer before it had read the farewell.
	for _, stream := range l.streams[:link.LaneCount] {
		_ = stream.SetDeadline(time.Now())
	}
	lanes.Wait()
	for _, handler := range l.table.handlers {
		handler.PeerDown(l)
	}
	for lane := range l.queues {
		l.queues[lane].takeAll()
	}
}

var errLaneClosed = errors.New("the peer closed a lane")

func discard(r io.Reader) error {
	if _, err := io.Copy(io.Discard, r); err != nil {
		return err
	}
	return errLaneClosed
}
