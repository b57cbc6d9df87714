package enginesim

import (
	"bytes"
	"slices"
	"time"

	"github.com/oortbft/oort/internal/link"
	"github.com/oortbft/oort/internal/message"
)

// A network links every two running machines, with the guarantees of link.Peer and no more.
type network struct {
	world  *world
	ends   []*end
	linked map[route]bool
	// blocked says whether frames from one machine to another are being held. It may be nil.
	blocked func(from, to *machine) bool
	// slowness adds to a frame's delay. It may be nil.
	slowness func(from, to *machine) time.Duration
	// loses says whether a message, or an item of a batch, is lost, as on no real link. It may be nil.
	loses  func(e *end, round int32, part part) bool
	frames int
}

// A route leads from a machine to whichever has a key.
type route struct {
	home *machine
	to   string
}

func routeOf(home, remote *machine) route { return route{home, string(remote.address)} }

// An end is one machine's side of a link: the link.Peer that its core holds.
type end struct {
	network      *network
	home, remote *machine
	other        *end
	down         bool
	lanes        [2]lane
	said         transcript
}

// A lane holds the frames on their way from home to remote.
type lane struct {
	frames      [][]byte
	ripe        int // how many have been long enough on their way
	lastArrival time.Time
}

func (e *end) ID() string        { return e.remote.String() }
func (e *end) Validator() []byte { return e.remote.address }

// RoundTrip is the mean one, as pings would find it. An adversary that dawdles answers them late too.
func (e *end) RoundTrip() time.Duration {
	if a := e.remote.adversary; a != nil && a.tricks&dawdling != 0 {
		return time.Minute
	}
	return e.network.roundTrip(e.home, e.remote)
}

func (n *network) roundTrip(a, b *machine) time.Duration {
	roundTrip := 2*n.world.delay + n.world.jitter
	if n.slowness != nil {
		roundTrip += n.slowness(a, b) + n.slowness(b, a)
	}
	return roundTrip
}

func (e *end) Send(id link.Lane, frame []byte) {
	switch {
	case e.home.disk.dead():
	case e.home.adversary != nil:
		e.home.adversary.intercept(e, id, frame)
	default:
		e.network.world.checker.sent(e, id, frame)
		e.transmit(id, frame)
	}
}

func (e *end) Drop(reason error) {
	w := e.network.world
	w.logf("%v drops %v: %v", e.home, e.remote, reason)
	w.checker.dropped(e, reason)
	e.network.cut(e)
}

func (e *end) transmit(id link.Lane, frame []byte) {
	if e.network.loses != nil {
		frame = e.withoutLosses(frame)
	}
	if e.down || frame == nil {
		return
	}
	n, l, bytes := e.network, &e.lanes[id], onTheWire(len(frame))
	n.frames, e.home.cost.sent = n.frames+1, e.home.cost.sent+bytes
	l.frames = append(l.frames, frame)
	l.lastArrival = n.carry(e.home, e.remote, bytes, l.lastArrival, func() {
		l.ripe++
		e.deliver(id)
	})
}

// A part is a kind of thing that a test can have lost.
type part int

const (
	prevotePart part = iota
	precommitPart
)

func (e *end) withoutLosses(frame []byte) []byte {
	switch sent := must(message.Decode(frame)).(type) {
	case message.Precommit:
		if e.network.loses(e, sent.Round, precommitPart) {
			return nil
		}
	case message.Batch:
		sent.Items = slices.DeleteFunc(sent.Items, func(item message.Item) bool {
			_, isPrevote := item.(message.Prevote)
			return isPrevote && e.network.loses(e, sent.Round, prevotePart)
		})
		return message.Encode(sent)
	}
	return frame
}

// delay draws the time that a frame takes.
func (n *network) delay(from, to *machine) time.Duration {
	delay := n.world.delay + n.world.upTo(n.world.jitter)
	if n.slowness != nil {
		delay += n.slowness(from, to)
	}
	return delay
}

func (e *end) deliver(id link.Lane) {
	n, l := e.network, &e.lanes[id]
	for l.ripe > 0 && !e.down && !n.isBlocked(e.home, e.remote) {
		frame := l.frames[0]
		l.frames[0], l.frames, l.ripe = nil, l.frames[1:], l.ripe-1
		if limit := e.remote.core.FrameLimit(e.other, id); len(frame) > limit {
			n.world.checker.blame(e.home, "sent %v a frame of %d bytes, over its limit of %d", e.remote, len(frame), limit)
			n.cut(e)
			return
		}
		if adversary := e.remote.adversary; adversary != nil {
			frame = adversary.overhear(frame)
			if adversary.deaf {
				continue
			}
		}
		e.remote.work(func() { e.remote.core.Receive(e.other, id, frame) })
		e.remote.wake(n.world.now.Add(n.world.reaction))
	}
}

// slowDown adds a delay to all of one machine's links, in place of any other's.
func (w *world) slowDown(slow *machine, extra time.Duration) {
	w.network.slowness = func(from, to *machine) time.Duration {
		if from == slow || to == slow {
			return extra
		}
		return 0
	}
}

func (n *network) isBlocked(from, to *machine) bool { return n.blocked != nil && n.blocked(from, to) }

// block sets which frames are held, and lets the others go on.
func (n *network) block(blocked func(from, to *machine) bool) {
	n.blocked = blocked
	for _, e := range slices.Clone(n.ends) {
		e.deliver(link.Votes)
		e.deliver(link.Bulk)
	}
	for _, m := range n.world.machines {
		n.connectAll(m)
	}
}

func (n *network) connectAll(m *machine) {
	for _, i := range n.world.random.Perm(len(n.world.machines)) {
		n.connect(m, n.world.machines[i])
	}
}

// connect keeps to one link for each validator key, so a machine sees one of two twins at a time.
func (n *network) connect(a, b *machine) {
	if !a.up() || !b.up() || bytes.Equal(a.address, b.address) || n.isBlocked(a, b) || n.isBlocked(b, a) || n.linked[routeOf(a, b)] || n.linked[routeOf(b, a)] {
		return
	}
	near, far := &end{network: n, home: a, remote: b}, &end{network: n, home: b, remote: a}
	near.other, far.other = far, near
	for _, e := range []*end{near, far} {
		n.ends = append(n.ends, e)
		set(&n.linked, routeOf(e.home, e.remote), true)
		e.home.core.PeerUp(e)
		e.home.wake(n.world.now)
	}
}

// cut loses what is on its way. Each side notices in its own time, and then both connect anew.
func (n *network) cut(e *end) {
	if e.down {
		return
	}
	w := n.world
	for _, side := range []*end{e, e.other} {
		side.down = true
		process := side.home.process
		w.after(w.upTo(2*w.delay), func() {
			n.ends = slices.DeleteFunc(n.ends, func(other *end) bool { return other == side })
			delete(n.linked, routeOf(side.home, side.remote))
			if process != nil && side.home.process == process {
				process.core.PeerDown(side)
				side.home.wake(w.now)
			}
			w.after(w.delay+w.upTo(4*w.delay), func() { n.connectAll(side.home) })
		})
	}
}

func (n *network) disconnectAll(m *machine) {
	for _, e := range n.ends {
		if e.home == m {
			n.cut(e)
		}
	}
}
