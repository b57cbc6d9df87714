package enginesim

import (
	"time"

	"github.com/oortbft/oort/internal/regions"
)

const (
	// frameOverhead is a frame's length, and the headers of yamux and Noise.
	frameOverhead = 4 + 12 + 18
	// A packet holds packetBytes, under the headers of TCP and IP.
	packetBytes, packetOverhead = 1448, 52
)

func onTheWire(frame int) int {
	frame += frameOverhead
	return frame + (frame+packetBytes-1)/packetBytes*packetOverhead
}

// A pipe is one direction of a machine's connection, which all of its links share, first come, first served.
type pipe struct{ freeAt time.Time }

// carry has something happen once so many bytes have come from one machine to another, and no sooner than a time.
// It returns when they reach the receiver's pipe.
func (n *network) carry(from, to *machine, bytes int, notBefore time.Time, arrived func()) time.Time {
	w := n.world
	arrival, passing := from.clock(), time.Duration(0)
	if w.bitsPerSecond > 0 {
		passing = time.Duration(int64(bytes) * 8 * int64(time.Second) / w.bitsPerSecond)
		from.uplink.freeAt = later(from.uplink.freeAt, arrival).Add(passing)
		arrival = from.uplink.freeAt
	}
	arrival = later(arrival.Add(n.delay(from, to)), notBefore)
	if passing == 0 {
		w.at(arrival, arrived)
		return arrival
	}
	w.at(arrival, func() {
		// An idle pipe has taken the bytes as they came.
		to.downlink.freeAt = later(to.downlink.freeAt.Add(passing), w.now)
		if to.downlink.freeAt.Equal(w.now) {
			arrived()
		} else {
			w.at(to.downlink.freeAt, arrived)
		}
	})
	return arrival
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}

// spreadOverTheWorld gives the machines the delays of the world layout.
func (w *world) spreadOverTheWorld() {
	w.delay = time.Millisecond
	w.network.slowness = func(from, to *machine) time.Duration { return regions.Delay(from.id, to.id) - w.delay }
}

// spreadOverAContinent gives each pair of machines a delay of its own, from 10 to 40 ms.
func (w *world) spreadOverAContinent() {
	w.delay = 10 * time.Millisecond
	w.network.slowness = func(from, to *machine) time.Duration {
		const places = 7
		distance := from.id*3%places - to.id*3%places
		return time.Duration(max(distance, -distance)) * 5 * time.Millisecond
	}
}
