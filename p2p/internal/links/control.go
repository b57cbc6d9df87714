package links

import (
	"context"
	"errors"
	"fmt"
	"time"

	"golang.org/x/time/rate"

	"github.com/oortbft/oort/internal/beat"
	"github.com/oortbft/oort/internal/wire"
	"github.com/oortbft/oort/p2p/internal/control"
)

const (
	heartbeatInterval = beat.Interval
	// silenceLimit is when to look for a better connection. The silent one stays until there is one.
	silenceLimit    = time.Second
	farewellTimeout = time.Second

	maxControlBytes = 64 << 10
	// Control messages may cost a signature check each, so they are read at a bounded rate.
	controlPerSecond = 100
	controlBurst     = 2000
)

var errDead = errors.New("nothing has arrived for a minute")

func controlLimit() int { return maxControlBytes }

// A Topic is a kind of control message that another room speaks.
type Topic interface {
	// News is asked at each heartbeat, and returns nil if there is none.
	News(l *Link) []byte
	// Hear reads what follows the kind. An error is the peer's fault.
	Hear(l *Link, body *wire.Reader) error
}

// A farewell is a reason for ending a link that the peer is told.
type farewell struct {
	reason string
	pause  time.Duration
}

func (f *farewell) Error() string { return f.reason }

func (f *farewell) encode() []byte {
	w := wire.Writer{control.Farewell}
	control.WriteText(&w, f.reason)
	w.Int64(f.pause.Milliseconds())
	return w
}

func (l *Link) writeControl() error {
	stream := l.streams[controlStream]
	for l.ctx.Err() == nil {
		deaf := l.hearing.Silence() >= silenceLimit
		heartbeat := wire.Writer{control.Heartbeat}
		heartbeat.Bool(deaf)
		heartbeat.Int64(max(0, l.table.config.Now().UnixMilli()))
		l.roundTrip.write(&heartbeat, time.Since(l.opened))
		buffer := appendFrame(nil, heartbeat)
		for _, message := range l.news() {
			buffer = appendFrame(buffer, message)
		}
		if _, err := stream.Write(buffer); err != nil {
			return err
		}
		if deaf {
			// The peer may be about to replace the link, so good news goes at once.
			l.Await(heartbeatInterval, func() bool { return l.hearing.Silence() < silenceLimit })
		} else {
			l.sleep(beat.Until(1))
		}
	}
	if f, polite := errors.AsType[*farewell](context.Cause(l.ctx)); polite {
		_, _ = stream.Write(appendFrame(nil, f.encode()))
	}
	return nil
}

func (l *Link) readControl() error {
	limiter := rate.NewLimiter(controlPerSecond, controlBurst)
	for limiter.Wait(l.ctx) == nil {
		if err := l.readControlMessage(); err != nil {
			l.End(err)
		}
	}
	if _, polite := errors.AsType[*farewell](context.Cause(l.ctx)); polite {
		_ = discard(l.streams[controlStream]) // until the peer has read it and hung up
	}
	return nil
}

func (l *Link) news() [][]byte {
	messages := l.correspondence.News()
	for _, topic := range l.table.topics {
		if message := topic.News(l); message != nil {
			messages = append(messages, message)
		}
	}
	return messages
}

func (l *Link) readControlMessage() error {
	frame, err := readFrame(l.streams[controlStream], controlLimit)
	if err != nil && !errors.Is(err, errFrameTooLong) {
		return err
	}
	var parting *farewell
	if err == nil {
		parting, err = l.hear(frame)
	}
	if err != nil {
		l.Drop(fmt.Errorf("on the control stream: %w", err))
		return err
	}
	if parting == nil {
		return nil
	}
	l.table.Postpone(l.id, parting.pause)
	if parting.reason == twinReason {
		l.table.toldOfTwin(l.id)
	}
	return fmt.Errorf("the peer ended it, saying %q", parting.reason)
}

// hear hands a message to its room, or returns it if it is a farewell.
func (l *Link) hear(frame []byte) (*farewell, error) {
	r := wire.NewReader(frame)
	kind := r.Byte()
	if kind == control.Farewell {
		reason := control.ReadText(r)
		return &farewell{reason, time.Duration(r.Int64(strangerPause.Milliseconds())) * time.Millisecond}, r.Finish()
	}
	l.hearing.Hear()
	if kind == control.Heartbeat {
		l.heartbeats.Add(1)
		if r.Bool() {
			l.lastUnheard.Hear()
			l.unheardFor.Add(1)
		} else {
			l.unheardFor.Store(0)
		}
		l.clock.compare(time.UnixMilli(r.Int64(latestTime)), l.table.config.Now())
		l.roundTrip.read(r, time.Since(l.opened))
		return nil, r.Finish()
	}
	if topic := l.table.topics[kind]; topic != nil {
		return nil, topic.Hear(l, r)
	}
	before := l.table.config.Directory.View()
	err := l.correspondence.Hear(frame)
	if l.table.config.Directory.View() != before {
		l.table.Review()
	}
	return nil, err
}
