package pace

import (
	"cmp"
	"slices"
	"time"
)

const (
	// minRoundTrip covers the time that a busy host takes to answer, however short its links.
	minRoundTrip = 10 * time.Millisecond
	// A link that has not been measured is taken to be a long one of 100 Mbit/s.
	assumedRoundTrip = 100 * time.Millisecond
	assumedSpeed     = 100e6 / 8

	// polkaRoundTrips leaves time for a transaction to reach the lead, its proposal to come back, and what that
	// names to be fetched.
	polkaRoundTrips = 3
	// minPolka lets a lead on another continent be heard by a quorum that shares a city.
	minPolka = 300 * time.Millisecond
	// agreementPolkas makes the wait after each step far longer than the whole main protocol, of about 16 round trips.
	agreementPolkas = 16

	// Late precommits are worth a sixth of a round trip, and up to a half where the operator has asked for as long a
	// pause between blocks anyway.
	minPrecommitsPart = 6
	maxPrecommitsPart = 2
	// Gossip on its way is worth this part of a round trip.
	gossipPart = 4

	minPause = 100 * time.Millisecond
	maxPause = 5 * time.Second
)

// A Link is what has been measured of the way to one validator. What is unknown is zero.
type Link struct {
	Power     int64
	RoundTrip time.Duration
	// Speed is in bytes a second.
	Speed float64
}

// Waits gives the length of every wait. The zero value has measured nothing.
type Waits struct {
	// TimeoutCommit is the least time between blocks.
	TimeoutCommit time.Duration

	roundTrip time.Duration
	speed     float64
	// application holds the time that the application took at each of the last heights.
	application [9]time.Duration
}

// MeasureLinks takes the links to the other validators, of which those with so much power make a quorum with this one.
func (w *Waits) MeasureLinks(links []Link, needed int64) {
	for i := range links {
		links[i].RoundTrip = cmp.Or(links[i].RoundTrip, assumedRoundTrip)
		links[i].Speed = cmp.Or(links[i].Speed, assumedSpeed)
	}
	nearestFirst := func(a, b Link) int { return cmp.Compare(a.RoundTrip, b.RoundTrip) }
	fastestFirst := func(a, b Link) int { return cmp.Compare(b.Speed, a.Speed) }
	if last, ok := completesQuorum(links, needed, nearestFirst); ok {
		w.roundTrip = max(last.RoundTrip, minRoundTrip)
	}
	if last, ok := completesQuorum(links, needed, fastestFirst); ok {
		w.speed = last.Speed
	}
}

// completesQuorum fails if the links make no quorum: a few peers must not set the pace.
func completesQuorum(links []Link, needed int64, order func(a, b Link) int) (Link, bool) {
	if needed <= 0 {
		return Link{}, true
	}
	slices.SortFunc(links, order)
	for _, link := range links {
		needed -= link.Power
		if needed <= 0 {
			return link, true
		}
	}
	return Link{}, false
}

// MeasureApplication takes the time that this validator's application has taken at one height.
func (w *Waits) MeasureApplication(took time.Duration) {
	copy(w.application[1:], w.application[:])
	w.application[0] = took
}

// RoundTrip is that to a quorum.
func (w *Waits) RoundTrip() time.Duration { return cmp.Or(w.roundTrip, assumedRoundTrip) }

// Application is the median time of this validator's application at a height.
func (w *Waits) Application() time.Duration {
	sorted := w.application
	slices.Sort(sorted[:])
	return sorted[len(sorted)/2]
}

func (w *Waits) transfer(bytes int) time.Duration {
	return time.Duration(float64(bytes) / cmp.Or(w.speed, assumedSpeed) * float64(time.Second))
}

// ForPolka is the patience after each own step, before giving up a round whose proposals have so many bytes.
func (w *Waits) ForPolka(bytes int) time.Duration {
	return max(polkaRoundTrips*w.RoundTrip(), minPolka) + w.Application() + w.transfer(bytes)
}

// ForAgreement takes the place of ForPolka while an ACS shows no sign of failing.
func (w *Waits) ForAgreement(bytes int) time.Duration { return agreementPolkas * w.ForPolka(bytes) }

// ForStragglers is the patience in an ACS, once a quorum has been heard.
func (w *Waits) ForStragglers() time.Duration { return w.RoundTrip() + w.Application() }

// ForPrecommits is how long after a commit the next lead waits for the rest of them.
func (w *Waits) ForPrecommits() time.Duration {
	return w.TimeoutCommit + min(max(w.TimeoutCommit, w.RoundTrip()/minPrecommitsPart), w.RoundTrip()/maxPrecommitsPart)
}

// ForGossip is how long to leave what is probably on its way, before asking for it.
func (w *Waits) ForGossip() time.Duration { return w.RoundTrip() / gossipPart }

// Pause is the rest before trying something again that has failed so many times.
func (w *Waits) Pause(failures int) time.Duration {
	return min(time.Duration(failures)*max(w.RoundTrip(), minPause), maxPause)
}
