package protocol

import (
	"math"

	"github.com/oortbft/oort/internal/route"
	"github.com/oortbft/oort/internal/wire"
)

// A Window bounds a sequence of stages that has no last one, such as phases or iterations.
// Stages count from 1, where every validator starts. A validator announces each later stage that
// it reaches, and has room for messages up to one stage beyond. It drops the rest, and senders
// hold back what it has no room for.
//
// The announcement of a stage is itself a message of that stage, so a faulty validator cannot
// announce without end. It needs only the peer's announcement of the stage before, so two
// validators never wait for each other.
type Window struct {
	party   *Party
	reached []int               // by validator, as far as is known here
	held    map[[2]int][][]byte // by validator and stage
}

// NewWindow takes over all of a party's messages.
func NewWindow(party *Party) *Window {
	w := &Window{party: party, reached: make([]int, party.Validators().Len()), held: map[[2]int][][]byte{}}
	for i := range w.reached {
		w.reached[i] = 1
	}
	return w
}

// Stage returns the party for one stage.
func (w *Window) Stage(stage int) *Party { return w.holding(w.party.Sub(stage), stage) }

// Reach records that this validator has got to a stage.
func (w *Window) Reach(stage int) {
	for self := w.party.Self(); w.reached[self] < stage; {
		w.reached[self]++
		var body wire.Writer
		body.Int(w.reached[self])
		w.holding(w.party, w.reached[self]).Send(Everyone, route.Reached, body)
	}
}

// Handle takes announcements itself, and passes on the messages that there is room for.
func (w *Window) Handle(from int, message []byte, handle func(stage int, rest []byte) bool) bool {
	stage, rest, ok := w.party.Route(from, message)
	if !ok {
		return false
	}
	if stage != route.Reached {
		return w.accepts(w.party.Self(), stage) && handle(stage, rest)
	}
	r := wire.NewReader(rest)
	stage = r.Int(math.MaxInt32)
	if r.Finish() != nil {
		return w.party.Reject(from, Malformed)
	}
	if stage <= w.reached[from] || !w.accepts(w.party.Self(), stage) {
		return false
	}
	for w.reached[from] < stage {
		w.reached[from]++
		key := [2]int{from, w.reached[from] + 1}
		for _, data := range w.held[key] {
			w.party.post(Envelope{To: from, Data: data})
		}
		delete(w.held, key)
	}
	return true
}

func (w *Window) accepts(validator, stage int) bool { return stage-1 <= w.reached[validator] }

// holding returns a party whose messages wait until their receiver has room for the stage.
func (w *Window) holding(party *Party, stage int) *Party {
	return &Party{run: party.run, path: party.path, post: func(e Envelope) { w.post(stage, e) }}
}

func (w *Window) post(stage int, e Envelope) {
	allAccept := true
	for peer := range w.reached {
		allAccept = allAccept && w.accepts(peer, stage)
	}
	if allAccept {
		w.party.post(e)
		return
	}
	for peer := range w.reached {
		switch {
		case peer == w.party.Self() || (e.To != Everyone && e.To != peer):
		case w.accepts(peer, stage):
			w.party.post(Envelope{To: peer, Data: e.Data})
		default:
			key := [2]int{peer, stage}
			w.held[key] = append(w.held[key], e.Data)
		}
	}
}
