package p2p

import (
	"context"
	"errors"
	"fmt"
	"time"

	"golang.org/x/time/rate"

	"github.com/oortbft/oort/internal/wire"
)

const (
	heartbeatInterval = 300 * time.Millisecond
	// silenceLimit is when to look for a better connection. The silent one stays until there is one.
	silenceLimit = time.Second
	// deadLimit is when to give a silent link up.
	deadLimit       = time.Minute
	farewellTimeout = time.Second

	maxControlBytes = 64 << 10
	// Control messages may cost a signature check each, so they are read at a bounded rate.
	controlPerSecond = 100
	controlBurst     = 2000
)

// The first byte of each message that follows the hello on the control stream.
const (
	kindHeartbeat byte = iota // whether the sender has stopped hearing the receiver
	kindFarewell              // why the sender ends the link, and how long to stay away
	kindCard                  // a validator's card
	kindAddresses             // a node's signed addresses
	kindReach                 // whom the sender can relay to
	kindRetell                // the sender's validator set changed, so it may now want what it discarded
)

var errDead = errors.New("nothing has arrived for a minute")

func controlLimit() int { return maxControlBytes }

// A farewell is a reason for ending a link that the peer is told.
type farewell struct {
	reason string
	pause  time.Duration
}

func (f *farewell) Error() string { return f.reason }

func (f *farewell) encode() []byte {
	w := wire.Writer{kindFarewell}
	writeText(&w, f.reason)
	w.Int64(f.pause.Milliseconds())
	return w
}

func (l *peerLink) writeControl() error {
	stream := l.streams[controlStream]
	for l.ctx.Err() == nil {
		deaf := l.hearing.silence() >= silenceLimit
		heartbeat := wire.Writer{kindHeartbeat}
		heartbeat.Bool(deaf)
		buffer := appendFrame(nil, heartbeat)
		for _, message := range l.net.news(l) {
			buffer = appendFrame(buffer, message)
		}
		if _, err := stream.Write(buffer); err != nil {
			return err
		}
		if deaf {
			// The peer may be about to replace the link, so good news goes at once.
			l.await(heartbeatInterval, func() bool { return l.hearing.silence() < silenceLimit })
		} else {
			l.sleep(heartbeatInterval)
		}
	}
	if f, polite := errors.AsType[*farewell](context.Cause(l.ctx)); polite {
		_, _ = stream.Write(appendFrame(nil, f.encode()))
	}
	return nil
}

func (l *peerLink) readControl() error {
	limiter := rate.NewLimiter(controlPerSecond, controlBurst)
	for limiter.Wait(l.ctx) == nil {
		if err := l.readControlMessage(); err != nil {
			l.end(err)
		}
	}
	if _, polite := errors.AsType[*farewell](context.Cause(l.ctx)); polite {
		_ = discard(l.streams[controlStream]) // until the peer has read it and hung up
	}
	return nil
}

func (l *peerLink) readControlMessage() error {
	frame, err := readFrame(l.streams[controlStream], controlLimit)
	if err != nil && !errors.Is(err, errFrameTooLong) {
		return err
	}
	var message controlMessage
	if err == nil {
		message, err = decodeControl(frame)
	}
	if err == nil && message.kind == kindFarewell {
		l.net.postpone(l.id, message.farewell.pause)
		return fmt.Errorf("the peer ended it, saying %q", message.farewell.reason)
	}
	if err == nil {
		l.hearing.hear()
		err = l.handleControl(message)
	}
	if err != nil {
		l.Drop(fmt.Errorf("on the control stream: %w", err))
	}
	return err
}

func (l *peerLink) handleControl(message controlMessage) error {
	switch message.kind {
	case kindHeartbeat:
		if message.unheard {
			l.lastUnheard.hear()
			l.unheardFor.Add(1)
		} else {
			l.unheardFor.Store(0)
		}
	case kindCard:
		return l.net.learnCard(message.card)
	case kindAddresses:
		return l.net.learnAddresses(l, message.envelope)
	case kindReach:
		l.net.mu.Lock()
		defer l.net.mu.Unlock()
		l.reach = message.reach
	case kindRetell:
		l.net.mu.Lock()
		defer l.net.mu.Unlock()
		l.telling.wantsAll = true
	}
	return nil
}

// A controlMessage has the one field that its kind calls for.
type controlMessage struct {
	kind     byte
	unheard  bool
	farewell farewell
	card     *card
	envelope []byte
	reach    reach
}

func decodeControl(frame []byte) (controlMessage, error) {
	r := wire.NewReader(frame)
	message := controlMessage{kind: r.Byte()}
	switch message.kind {
	case kindHeartbeat:
		message.unheard = r.Bool()
	case kindFarewell:
		message.farewell.reason = readText(r)
		message.farewell.pause = time.Duration(r.Int64(strangerPause.Milliseconds())) * time.Millisecond
	case kindCard:
		message.card = readCard(r)
	case kindAddresses:
		message.envelope = r.Bytes(maxEnvelopeBytes)
	case kindReach:
		message.reach = readReach(r)
	case kindRetell:
	default:
		r.Fail(fmt.Sprintf("%d is not a kind of control message", message.kind))
	}
	return message, r.Finish()
}
