package rounds

import (
	"bytes"
	"cmp"
	"fmt"
	"hash/crc32"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/oortbft/oort/internal/wire"
	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/acs"
	"github.com/oortbft/oort/protocol/quorum"
	"github.com/oortbft/oort/protocol/sim"
)

// A chain is what the hosts of one run share: unforgeable signatures, and the applications' moods.
type chain struct {
	validators *quorum.Validators
	faulty     quorum.Set
	signatures map[ballotName]quorum.Set
	// Until so many blocks have been asked for, applications answer at random.
	moody      int
	splits     bool // whether the votes of round 0 differ
	firstRound FirstRound
	random     *rand.Rand
}

type ballotName struct {
	kind  Kind
	round int
	block Name
}

func newChain(setup sim.Setup) *chain {
	return &chain{validators: setup.Validators, faulty: setup.Faulty, signatures: map[ballotName]quorum.Set{}, random: rand.New(rand.NewPCG(setup.Seed, 2))}
}

func (c *chain) isSigned(vote Vote) bool {
	return c.faulty.Union(c.signatures[ballotName{vote.Kind, vote.Round, vote.Block}]).Has(vote.Voter)
}

// provable are the blocks that the faulty could show a commit for.
func (c *chain) provable() (blocks []Name) {
	for name, signers := range c.signatures {
		if name.kind == Precommit && c.validators.IsQuorum(signers.Union(c.faulty)) && !slices.Contains(blocks, name.block) {
			blocks = append(blocks, name.block)
		}
	}
	return blocks
}

func (c *chain) isMoody() bool {
	c.moody--
	return c.moody >= 0
}

// The kinds of message between hosts.
const (
	carriesPosition = iota
	carriesRound
	carriesPrevote
	carriesPrecommit
	carriesCommit
)

// A host keeps the caller's side of the package's contract. Every item is at hand once it is wanted.
type host struct {
	*Machine
	chain  *chain
	config Config
	random *rand.Rand
	// restarts is the chance that it starts again from its records after an event.
	restarts float64

	records  [][]byte
	signed   Request // the signer's last
	heard    []envelope
	said     []envelope
	told     []int // by validator: how much of said
	opened   []int
	shown    Position
	waits    []Wait
	decided  Name
	out      protocol.Step
	maxRound int
}

type envelope struct {
	peer, kind, round int
	body              []byte
}

func newHost(c *chain, seat sim.Seat) *host {
	n := c.validators.Len()
	h := &host{chain: c, random: seat.Rand, told: make([]int, n), opened: make([]int, n)}
	h.config = Config{
		Validators: c.validators, Self: seat.Self, Session: seat.Session, EarlyRounds: 2, Sharing: acs.Hash, MaxNameBytes: 64,
		FirstRound: c.firstRound, Seed: h.seed(),
		Verify: c.isSigned, Accepts: func(Vote) bool { return c.moody <= 0 || c.random.IntN(8) > 0 },
	}
	h.Machine = must(New(h.config, nil))
	return h
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func (h *host) Start() protocol.Step { return h.settle() }
func (h *host) Done() bool           { return h.decided != "" }

func (h *host) EndPatience(wait protocol.Wait) protocol.Step {
	h.Machine.EndPatience(h.waits[wait])
	return h.settle()
}

func (h *host) Handle(from int, message []byte) (protocol.Step, bool) {
	r := wire.NewReader(message)
	l := envelope{peer: from, kind: r.Int(carriesCommit), round: r.Int(math.MaxInt16), body: r.Rest()}
	if r.Err() == nil && !h.Done() {
		h.heard = append(h.heard, l)
		h.take(l)
	}
	return h.settle(), true
}

func (h *host) take(l envelope) {
	vote := Vote{Kind: Prevote, Round: l.round, Voter: l.peer, Block: Name(l.body)}
	switch l.kind {
	case carriesPosition:
		h.opened[l.peer] = max(h.opened[l.peer], l.round)
		h.HearGivenUp(l.peer, wire.NewReader(l.body).Int(math.MaxInt16))
	case carriesRound:
		h.Machine.Handle(l.peer, l.round, l.body)
	case carriesCommit:
		if h.chain.validators.IsQuorum(h.chain.signatures[ballotName{Precommit, l.round, vote.Block}].Union(h.chain.faulty)) {
			h.decide(vote.Block, l.round)
		}
	case carriesPrecommit:
		vote.Kind = Precommit
		fallthrough
	case carriesPrevote:
		if len(vote.Block) <= h.config.MaxNameBytes && (vote.Block == "" || h.chain.isSigned(vote)) {
			h.Hear(vote)
		}
	}
}

func (h *host) decide(block Name, round int) {
	if !h.Done() {
		h.decided = block
		h.send(protocol.Everyone, envelope{kind: carriesCommit, round: round, body: []byte(block)})
	}
}

func (h *host) send(to int, l envelope) {
	var w wire.Writer
	w.Int(l.kind)
	w.Int(l.round)
	h.out.Messages = append(h.out.Messages, protocol.Envelope{To: to, Data: append(w, l.body...)})
}

// settle does all that the machine asks for, and sends each peer what it has room for.
func (h *host) settle() protocol.Step {
	h.Machine.Start()
	for h.absorb(); !h.Done() && h.act(); {
		h.absorb()
	}
	if !h.Done() && h.random.Float64() < h.restarts {
		h.restart()
	}
	if position := h.Position(); position != h.shown {
		h.shown = position
		var givenUp wire.Writer
		givenUp.Int(position.GivenUp)
		h.send(protocol.Everyone, envelope{kind: carriesPosition, round: position.Opened, body: givenUp})
	}
	for peer := range h.told {
		for ; peer != h.config.Self && h.opened[peer] >= h.Round() && h.told[peer] < len(h.said); h.told[peer]++ {
			if l := h.said[h.told[peer]]; l.peer == peer || l.peer == protocol.Everyone {
				h.send(peer, l)
			}
		}
	}
	out := h.out
	h.out = protocol.Step{}
	return out
}

// restart is a crash after a sync. The others then say again what they have said.
func (h *host) restart() {
	before := slices.DeleteFunc(slices.Clone(h.said), func(l envelope) bool { return l.kind != carriesRound })
	h.Machine = must(New(h.config, h.records))
	step := h.Flush()
	if h.Round() == 0 {
		before = nil // it stays out of that ACS
	}
	if !slices.EqualFunc(before, step.Messages, func(l envelope, e protocol.Envelope) bool { return l.peer == e.To && bytes.Equal(l.body, e.Data) }) {
		panic("a restart changed what it had said")
	}
	h.records = append(h.records, step.Records...)
	for _, wait := range step.Waits {
		h.announce(wait)
	}
	for _, want := range step.Wants {
		h.Hold(want.Item)
	}
	h.absorb()
	for h.act() {
		h.absorb()
	}
	var own []envelope
	for _, l := range h.said {
		l.peer = h.config.Self
		if l.kind != carriesRound {
			own = append(own, l)
		}
	}
	for _, l := range append(own, h.heard...) {
		h.take(l)
		h.absorb()
	}
	for !h.Done() && h.act() {
		h.absorb()
	}
}

func (h *host) announce(wait Wait) {
	h.out.Waits, h.waits = append(h.out.Waits, protocol.Wait(len(h.waits))), append(h.waits, wait)
}

func (h *host) absorb() {
	step := h.Flush()
	if step.Entered {
		h.records, h.said, h.maxRound = nil, nil, h.Round()
		clear(h.told)
	}
	h.records, h.out.Faults = append(h.records, step.Records...), append(h.out.Faults, step.Faults...)
	for _, e := range step.Messages {
		h.said = append(h.said, envelope{e.To, carriesRound, h.Round(), e.Data})
	}
	for _, wait := range step.Waits {
		h.announce(wait)
	}
	for _, want := range step.Wants {
		h.Hold(want.Item)
	}
	if len(step.Wants) > 0 {
		h.absorb()
	}
	if block, round, ok := h.Commit(); ok {
		h.decide(block, round)
	}
}

func (h *host) act() bool {
	c, self := h.chain, h.config.Self
	request, asked := h.Request()
	switch {
	case asked:
		h.sign(request)
	case h.NeedsVote():
		h.Vote(h.assemble("of round 0", c.splits))
	case h.NeedsProposal():
		h.Propose(Name(fmt.Sprint(self, "/", h.random.IntN(100))), h.seed())
	case h.NeedsCandidate():
		agreed, _ := h.Agreed()
		digest := crc32.ChecksumIEEE(fmt.Append(nil, agreed.Proposals))
		h.Candidate(h.assemble(Name(fmt.Sprint("of ", digest)), c.isMoody() || (c.splits && h.Round() == 0)))
	default:
		return false
	}
	return true
}

func (h *host) seed() (seed [32]byte) {
	for i := range seed {
		seed[i] = byte(h.random.Uint32())
	}
	return seed
}

func (h *host) assemble(sound Name, moody bool) Name {
	name := sound
	if moody {
		name = []Name{sound, sound, "other", "third", ""}[h.random.IntN(5)]
	}
	if name != "" {
		h.Hold(block(name))
	}
	return name
}

// sign is a signer that takes steps in order, and repeats its last.
func (h *host) sign(request Request) {
	order := cmp.Or(cmp.Compare(request.Round, h.signed.Round), cmp.Compare(request.Kind, h.signed.Kind))
	if order < 0 || (order == 0 && request.Block != h.signed.Block) {
		panic(fmt.Sprintf("asked for %+v after %+v", request, h.signed))
	}
	h.signed = request
	if request.Block != "" {
		name := ballotName{request.Kind, request.Round, request.Block}
		h.chain.signatures[name] = h.chain.signatures[name].With(h.config.Self)
		if order > 0 {
			h.said = append(h.said, envelope{protocol.Everyone, carriesPrevote + int(request.Kind-Prevote), request.Round, []byte(request.Block)})
		}
		h.Hear(Vote{Kind: request.Kind, Round: request.Round, Voter: h.config.Self, Block: request.Block})
	}
	h.Signed()
}
