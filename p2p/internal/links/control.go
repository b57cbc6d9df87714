package links

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"golang.org/x/time/rate"

	"github.com/oortbft/oort/internal/beat"
	"github.com/oortbft/oort/internal/wire"
	"github.com/oortbft/oort/p2p/internal/control"
	"github.com/oortbft/oort/p2p/internal/directory"
	"github.com/oortbft/oort/p2p/internal/lanes"
	"github.com/oortbft/oort/p2p/internal/liveness"
)

const (
	goodbyeTimeout = time.Second

	maxControlBytes = 64 << 10
	// Control messages may cost a signature check each, so they are read at a bounded rate.
	controlPerSecond = 100
	controlBurst     = 2000
)

func controlLimit() int { return maxControlBytes }

// A Topic is a kind of control message that another package speaks.
type Topic interface {
	// Outgoing is asked at each heartbeat, and returns nil if there is nothing to send.
	Outgoing(l *Link) []byte
	// Receive reads what follows the kind. An error is the peer's fault.
	Receive(l *Link, body *wire.Reader) error
}

// A goodbye is a reason for ending a link that the peer is told, with how long it is to stay away.
type goodbye struct {
	reason string
	pause  time.Duration
}

func (g *goodbye) Error() string { return g.reason }

func (g *goodbye) encode() []byte {
	w := wire.Writer{control.Goodbye}
	control.WriteText(&w, g.reason)
	w.Int64(g.pause.Milliseconds())
	return w
}

// goodbyeOf returns nil unless this node has ended the link with one.
func goodbyeOf(l *Link) *goodbye {
	found, _ := errors.AsType[*goodbye](context.Cause(l.ctx))
	return found
}

// A controlChannel speaks on a link's control stream.
type controlChannel struct {
	table    *Table
	link     *Link
	stream   io.ReadWriter
	exchange *directory.Correspondence
	// limiter belongs to the goroutine that reads.
	limiter *rate.Limiter
}

func (c *controlChannel) write(messages ...[]byte) error {
	var buffer []byte
	for _, message := range messages {
		buffer = lanes.AppendFrame(buffer, message)
	}
	_, err := c.stream.Write(buffer)
	return err
}

// refuse tells a peer why it gets no link. One for whom there is no room is first given others' addresses.
func (c *controlChannel) refuse(why *goodbye) {
	var messages [][]byte
	if why.reason == fullReason {
		messages = c.exchange.News()
	}
	_ = c.write(append(messages, why.encode())...)
	_ = discard(c.stream) // closing first could lose what was just written
}

func (c *controlChannel) writeLoop() error {
	l := c.link
	for l.ctx.Err() == nil {
		heartbeat, deaf := l.liveness.Heartbeat()
		messages := append([][]byte{heartbeat}, c.exchange.News()...)
		for _, topic := range c.table.topics {
			if message := topic.Outgoing(l); message != nil {
				messages = append(messages, message)
			}
		}
		if err := c.write(messages...); err != nil {
			return err
		}
		if deaf {
			// The peer may be about to replace the link, so good news goes at once.
			hears := func() bool { return l.liveness.Silence() < liveness.SilenceLimit }
			Await(l.ctx, liveness.HeartbeatInterval, hears)
		} else {
			sleep(l.ctx, beat.Until(1))
		}
	}
	if why := goodbyeOf(l); why != nil {
		_ = c.write(why.encode())
	}
	return nil
}

func (c *controlChannel) readLoop() {
	for c.link.ctx.Err() == nil {
		if err := c.readMessage(); err != nil {
			c.link.End(err)
		}
	}
	if goodbyeOf(c.link) != nil {
		_ = discard(c.stream) // until the peer has read it and hung up
	}
}

func (c *controlChannel) readMessage() error {
	if c.limiter == nil {
		c.limiter = rate.NewLimiter(controlPerSecond, controlBurst)
	}
	if err := c.limiter.Wait(c.link.ctx); err != nil {
		return err
	}
	frame, err := lanes.ReadFrame(c.stream, controlLimit)
	if err != nil && !errors.Is(err, lanes.ErrFrameTooLong) {
		return err
	}
	var theirs *goodbye
	if err == nil {
		theirs, err = c.dispatch(frame)
	}
	if err != nil {
		c.link.Drop(fmt.Errorf("on the control stream: %w", err))
		return err
	}
	if theirs == nil {
		return nil
	}
	c.table.heed(c.link, theirs)
	return fmt.Errorf("the peer ended it, saying %q", theirs.reason)
}

// dispatch hands a message to the package that speaks it, or returns it if it is a goodbye.
func (c *controlChannel) dispatch(frame []byte) (*goodbye, error) {
	r := wire.NewReader(frame)
	kind := r.Byte()
	if kind == control.Goodbye {
		reason := control.ReadText(r)
		return &goodbye{reason, time.Duration(r.Int64(strangerPause.Milliseconds())) * time.Millisecond}, r.Finish()
	}
	c.link.liveness.Touch()
	if kind == control.Heartbeat {
		return nil, c.link.liveness.Receive(r)
	}
	if topic := c.table.topics[kind]; topic != nil {
		return nil, topic.Receive(c.link, r)
	}
	before := c.table.config.Directory.View()
	err := c.exchange.Hear(frame)
	if c.table.config.Directory.View() != before {
		c.table.Review()
	}
	return nil, err
}
