package protocol

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/oortbft/oort/internal/wire"
	"github.com/oortbft/oort/protocol/quorum"
)

// Config describes one validator in one run of a protocol.
type Config struct {
	Validators *quorum.Validators
	Self       int
	// Session names the run in every hash. It is the same for all validators, and is not reused.
	Session [32]byte
	// Random must be secret and unpredictable: a rand.ChaCha8 with a fresh seed, or true randomness
	// where no computational assumption is wanted.
	Random rand.Source
	// Patient makes primitives announce waits, which the caller must end. Otherwise none waits.
	Patient bool
	// Terse shortens every A-Cast, at the price of relying on SHA-256. It is the same for all validators.
	Terse bool
}

// A Party is a primitive's place in a run: who it is, and where its messages go. The caller makes
// one, builds a primitive on it, and calls Flush after each call to that primitive. Primitives
// nest by giving each of their parts a Sub.
type Party struct {
	*run
	path []byte
	post func(Envelope)
}

// run is what a party shares with all its Subs.
type run struct {
	config Config
	step   Step
	absent quorum.Set
	waits  []*Patience
}

// NewParty checks the configuration.
func NewParty(config Config) (*Party, error) {
	switch {
	case config.Validators == nil:
		return nil, errors.New("no validators are given")
	case config.Self < 0 || config.Self >= config.Validators.Len():
		return nil, fmt.Errorf("validator %d is not one of the %d", config.Self, config.Validators.Len())
	case config.Random == nil:
		return nil, errors.New("no source of randomness is given")
	}
	r := &run{config: config}
	return &Party{run: r, post: func(e Envelope) { r.step.Messages = append(r.step.Messages, e) }}, nil
}

// Validators are all who take part.
func (p *Party) Validators() *quorum.Validators { return p.config.Validators }

// Self is this validator's index.
func (p *Party) Self() int { return p.config.Self }

// Terse is that of the Config.
func (p *Party) Terse() bool { return p.config.Terse }

// Flush hands over what has been produced since the last call.
func (p *Party) Flush() Step {
	step := p.step
	p.step = Step{}
	return step
}

// Sub returns the party for a part whose messages start with tag.
func (p *Party) Sub(tag int) *Party {
	return &Party{run: p.run, path: binary.AppendUvarint(slices.Clip(p.path), uint64(tag)), post: p.post}
}

// Name identifies this instance among all runs, for use in hashes.
func (p *Party) Name() []byte {
	var name wire.Writer
	name.Fixed(p.config.Session[:])
	name.Bytes(p.path)
	return name
}

// Random fills b with secret random bytes.
func (p *Party) Random(b []byte) {
	for chunk := range slices.Chunk(b, 8) {
		var word [8]byte
		binary.LittleEndian.PutUint64(word[:], p.config.Random.Uint64())
		copy(chunk, word[:])
	}
}

// Send queues a tag and a body for another validator, or for Everyone.
func (p *Party) Send(to, tag int, body []byte) {
	if to == Everyone && p.Validators().Len() == 1 {
		return
	}
	data := make(wire.Writer, 0, len(p.path)+1+len(body))
	data.Fixed(p.path)
	data.Int(tag)
	data.Fixed(body)
	p.post(Envelope{To: to, Data: data})
}

// Route splits a message into the tag that Send or Sub put first, and the rest. It refuses
// messages that have no tag or are not from another validator.
func (p *Party) Route(from int, message []byte) (tag int, rest []byte, ok bool) {
	if from < 0 || from >= p.Validators().Len() || from == p.Self() {
		return 0, nil, false
	}
	r := wire.NewReader(message)
	tag, rest = r.Int(math.MaxInt32), r.Rest()
	if r.Err() != nil {
		return 0, nil, p.Reject(from, Malformed)
	}
	return tag, rest, true
}

// Parts are the Handle methods of a primitive's parts, each at the index of its tag.
type Parts []func(from int, message []byte) (changed bool)

// Dispatch gives a message to the part that its tag names.
func (p *Party) Dispatch(from int, message []byte, parts Parts) (changed bool) {
	tag, rest, ok := p.Route(from, message)
	if ok && tag >= len(parts) {
		return p.Reject(from, Malformed)
	}
	return ok && parts[tag](from, rest)
}

// Reject reports a fault. It returns false, which is what Handle then returns.
func (p *Party) Reject(from int, kind string) bool {
	p.step.Faults = append(p.step.Faults, Fault{Validator: from, Kind: kind})
	return false
}

// Missing is the need for something from the validators outside have.
func (p *Party) Missing(what string, have quorum.Set) []Need {
	return []Need{{What: what, From: p.Validators().All().Minus(have)}}
}
