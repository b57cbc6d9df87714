package protocol

import "github.com/oortbft/oort/protocol/quorum"

// A Door holds back a part's messages from each validator until that one is known to have room for
// them. A validator that has made no room can then drop the part's messages, since only the faulty send
// it any. To the part this is one more delay, which must end for all whose answers it needs.
type Door struct {
	outer *Party
	open  quorum.Set
	held  []Envelope
}

// NewDoor returns a door that is shut to everyone else, and the party whose messages pass through it.
func NewDoor(party *Party) (*Door, *Party) {
	d := &Door{outer: party, open: quorum.SetOf(party.Self())}
	return d, &Party{run: party.run, path: party.path, post: d.post}
}

// OpenTo sends a validator what was held, and reports whether the door was shut to it.
func (d *Door) OpenTo(validator int) bool {
	if d.open.Has(validator) {
		return false
	}
	d.open = d.open.With(validator)
	for _, e := range d.held {
		if e.To == Everyone || e.To == validator {
			d.outer.post(Envelope{To: validator, Data: e.Data})
		}
	}
	if d.open == d.outer.Validators().All() {
		d.held = nil
	}
	return true
}

func (d *Door) post(e Envelope) {
	if d.open == d.outer.Validators().All() || (e.To != Everyone && d.open.Has(e.To)) {
		d.outer.post(e)
		return
	}
	d.held = append(d.held, e)
	for validator := range d.open.Members() {
		if e.To == Everyone && validator != d.outer.Self() {
			d.outer.post(Envelope{To: validator, Data: e.Data})
		}
	}
}
