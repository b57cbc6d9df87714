package rounds

import (
	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/quorum"
)

// A Name stands for a block or a proposal. The empty one is none.
type Name string

// An Item is a block or a proposal.
type Item struct {
	Name    Name
	IsBlock bool
}

func block(name Name) Item { return Item{Name: name, IsBlock: true} }

// A Want is an item to get and then pass to Hold, and those who should have it. It comes again when more should.
type Want struct {
	Item
	Holders quorum.Set
}

// A Step is what the calls since the last Flush have produced.
type Step struct {
	// Entered says that a round has begun. Earlier records, messages, wants and waits are void, nothing
	// is held, and Keep and Records must replace what is durable all at once.
	Entered bool
	// Keep are items that this validator must be able to serve after a crash.
	Keep     []Item
	Records  [][]byte
	Messages []protocol.Envelope
	Wants    []Want
	Waits    []Wait
	Faults   []protocol.Fault
}

// A Machine is one validator's part in one height.
type Machine struct {
	config     Config
	validators *quorum.Validators
	step       Step

	round   *round
	opened  int
	givenUp []int // by validator: how many rounds
	lock    *polka

	// excused says that the signer may hold signatures which bind nobody.
	excused bool
	// impatientRounds counts the later rounds that patience has ended.
	impatientRounds int

	precommits []*ballot
	retrying   bool
	commit     *ballot
}

// A round is all that is dropped on entering the next.
type round struct {
	number int
	held   map[Item]bool
	wanted map[Item]quorum.Set

	agreement agreement
	claims    claims
	prevotes  prevotes
	signing   signing
	patience  patience

	// voted says that round 0 needs no block from the caller any more.
	voted bool
	// unapproved are the blocks that Config.Approves has turned down.
	unapproved []Name
}

func newRound(number int) *round {
	return &round{number: number, held: map[Item]bool{}, wanted: map[Item]quorum.Set{}}
}

// New starts a height, or resumes it from the records since the last Step that had Entered.
func New(config Config, records [][]byte) (*Machine, error) {
	if err := config.check(); err != nil {
		return nil, err
	}
	m := &Machine{
		config:     config,
		validators: config.Validators,
		round:      newRound(0),
		givenUp:    make([]int, config.Validators.Len()),
	}
	if err := m.replay(records); err != nil {
		return nil, err
	}
	if m.round.number == 0 {
		if err := m.openFirstRound(); err != nil {
			return nil, err
		}
	}
	m.advance()
	return m, nil
}

// Flush hands over what has been produced since the last call.
func (m *Machine) Flush() Step {
	m.renewPatience()
	step := m.step
	m.step = Step{}
	return step
}

// Round is the one that this validator is in.
func (m *Machine) Round() int { return m.round.number }

// Lock is the block of this validator's highest lock.
func (m *Machine) Lock() Name {
	if m.lock == nil {
		return ""
	}
	return m.lock.block
}

// Hold says that an item is here, whole, for the rest of the round.
func (m *Machine) Hold(item Item) {
	if m.round.held[item] {
		return
	}
	m.round.held[item] = true
	m.examinePrecommits()
	m.vouch()
	m.advance()
}

// holds says whether an item is held, and asks for it if not.
func (m *Machine) holds(item Item, holders quorum.Set) bool {
	r := m.round
	if r.held[item] {
		return true
	}
	asked, wanted := r.wanted[item]
	if !wanted || !holders.SubsetOf(asked) {
		r.wanted[item] = asked.Union(holders)
		m.step.Wants = append(m.step.Wants, Want{item, holders})
	}
	return false
}

func (m *Machine) reject(from int, kind string) bool {
	m.step.Faults = append(m.step.Faults, protocol.Fault{Validator: from, Kind: kind})
	return false
}

// takesPart is false in a later round until this validator has proposed in it.
func (m *Machine) takesPart() bool { return m.opened == m.round.number }

// advance applies the rules, in the order in which one enables the next.
func (m *Machine) advance() {
	if m.commit != nil {
		return
	}
	if m.takesPart() {
		m.findCandidate()
		m.echoClaims()
		m.vote()
	}
	m.considerGivingUp()
	m.leave()
}

// Waiting says what stands between this validator and a commit, or the next round.
func (m *Machine) Waiting() []protocol.Need {
	r := m.round
	missing := func(what string, have quorum.Set) []protocol.Need {
		return []protocol.Need{{What: what, From: m.validators.All().Minus(have)}}
	}
	request := r.signing.request
	switch {
	case m.commit != nil:
		return nil
	case r.signing.pending:
		return []protocol.Need{{What: "a signature", From: quorum.SetOf(m.config.Self)}}
	case request.Kind == Precommit:
		return missing("precommits", m.ballot(r.number, request.Block).accepted)
	case m.hasGivenUp():
		return missing("the end of the round", m.haveGivenUp(r.number))
	case request.Kind == Prevote:
		return missing("prevotes", r.prevotes.voters)
	case r.agreement.judged:
		return missing("claims", r.claims.claimants)
	case r.agreement.ACS != nil:
		return r.agreement.Waiting()
	}
	return nil
}
