// Package presence finds out which validators are online, for monitors. Nothing else may rely on it, since a node that
// is not linked to a validator takes its peers' word.
package presence

import (
	"bytes"
	"maps"
	"slices"
	"sync"

	"github.com/cometbft/cometbft/crypto"

	"github.com/oortbft/oort/internal/wire"
	"github.com/oortbft/oort/p2p/internal/control"
	"github.com/oortbft/oort/p2p/internal/directory"
	"github.com/oortbft/oort/p2p/internal/links"
)

const (
	// maxHops is how far word travels. Word that goes round in a circle dies out there too.
	maxHops       = 4
	maxValidators = 2048
)

// distances has the links between a node and each validator that it takes to be online, by consensus address.
type distances map[string]int

// learn adds what a peer says.
func (d distances) learn(theirs distances) {
	for validator, hops := range theirs {
		if known, found := d[validator]; hops < maxHops && (!found || hops+1 < known) {
			d[validator] = hops + 1
		}
	}
}

func (d distances) encode() []byte {
	validators := slices.Sorted(maps.Keys(d))[:min(len(d), maxValidators)]
	w := wire.Writer{control.Presence}
	w.Int(len(validators))
	for _, validator := range validators {
		w.Fixed([]byte(validator))
		w.Int(d[validator])
	}
	return w
}

func readDistances(r *wire.Reader) distances {
	theirs := distances{}
	for range r.Count(maxValidators, crypto.AddressSize) {
		validator := string(r.Fixed(crypto.AddressSize))
		theirs[validator] = r.Int(maxHops)
	}
	return theirs
}

// A Tracker tells peers whom this node takes to be online, and hears the same from them.
type Tracker struct {
	links     *links.Table
	directory *directory.Directory

	mu sync.Mutex
	// own is this node's message, as of the last sweep.
	own      []byte
	sent     map[*links.Link][]byte
	received map[*links.Link]distances
}

// New adds a tracker to the links, before they start.
func New(table *links.Table, known *directory.Directory) *Tracker {
	t := &Tracker{links: table, directory: known, sent: map[*links.Link][]byte{}, received: map[*links.Link]distances{}}
	table.AddTopic(control.Presence, t)
	return t
}

// Online returns the consensus addresses of the validators that are online, in no order.
func (t *Tracker) Online() (validators [][]byte) {
	for validator := range t.distances() {
		validators = append(validators, []byte(validator))
	}
	return validators
}

// distances takes nobody's word on a validator, which has a link to every other that can be reached.
func (t *Tracker) distances() distances {
	all, view, found := t.links.All(), t.directory.View(), distances{}
	isSeated := func(validator string) bool {
		_, seated := view.Seats[validator]
		return seated
	}
	all = slices.DeleteFunc(all, func(l *links.Link) bool { return !l.Usable() })
	for _, l := range all {
		found[string(l.Validator())] = 1
	}
	if record := t.directory.Record(); record != nil && isSeated(record.Address()) {
		found[record.Address()] = 0
	} else {
		t.mu.Lock()
		for _, l := range all {
			found.learn(t.received[l])
		}
		t.mu.Unlock()
	}
	maps.DeleteFunc(found, func(validator string, _ int) bool { return !isSeated(validator) })
	return found
}

// Sweep renews what peers are told. It is called about once a second.
func (t *Tracker) Sweep() {
	own := t.distances().encode()
	t.mu.Lock()
	defer t.mu.Unlock()
	t.own = own
	maps.DeleteFunc(t.sent, func(l *links.Link, _ []byte) bool { return l.Context().Err() != nil })
	maps.DeleteFunc(t.received, func(l *links.Link, _ distances) bool { return l.Context().Err() != nil })
}

// Outgoing implements links.Topic.
func (t *Tracker) Outgoing(l *links.Link) []byte {
	if t.directory.View().IsValidator(l.Peer()) {
		return nil
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if bytes.Equal(t.sent[l], t.own) {
		return nil
	}
	t.sent[l] = t.own
	return t.own
}

// Receive implements links.Topic.
func (t *Tracker) Receive(l *links.Link, body *wire.Reader) error {
	theirs := readDistances(body)
	if err := body.Finish(); err != nil {
		return err
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.received[l] = theirs
	return nil
}
