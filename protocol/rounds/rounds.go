package rounds

import (
	"errors"

	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/acs"
	"github.com/oortbft/oort/protocol/quorum"
)

// A Name stands for a block or a proposal. The empty one is none.
type Name string

// Config is the same at all validators, but for Self and the functions.
type Config struct {
	Validators *quorum.Validators
	Self       int
	// Session names the later rounds' agreements. If it changes between restarts, they begin anew, and
	// locks and signatures stand.
	Session     [32]byte
	EarlyRounds int
	Sharing     acs.Sharing

	MaxNameBytes, MaxSignatureBytes int
	// Verify checks the signature of a prevote in another validator's lock.
	Verify func(prevote Vote) bool
	// Accepts says whether a precommit for a block that is held may count. After a no it is asked again.
	Accepts func(precommit Vote) bool
}

// An Item is a block or a proposal.
type Item struct {
	Name    Name
	IsBlock bool
}

// A Want is an item to get and then pass to Hold, and those who should have it.
type Want struct {
	Item
	Holders quorum.Set
}

// A Reason is what a Wait is for.
type Reason byte

// The reasons to wait.
const (
	ForPolka      Reason = iota // in round 0, before giving it up
	ForStragglers               // in a later round's ACS
	ForAcceptance               // before Accepts is asked again
)

// A Wait must be ended with EndPatience. When makes no difference to safety or liveness.
type Wait struct {
	Reason Reason
	round  int
	id     acs.Wait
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
	// The signer has confirmed the records, or the caller has excused it from that.
	confirmed, excused bool

	precommits []*ballot
	retrying   bool
	commit     *ballot
}

// A round is all that is dropped on entering the next.
type round struct {
	number       int
	held, wanted map[Item]bool

	request Request // the last
	pending bool    // whether the signer has yet to answer it
	voted   bool    // in round 0

	prevotes  prevotes
	agreement agreement
	claims    claims
}

func newRound(number int) *round {
	return &round{number: number, held: map[Item]bool{}, wanted: map[Item]bool{}}
}

// New starts a height, or resumes it from the records since the last Step that had Entered.
func New(config Config, records [][]byte) (*Machine, error) {
	switch {
	case config.Validators == nil || config.Self < 0 || config.Self >= config.Validators.Len():
		return nil, errors.New("this validator is not one of those given")
	case config.Verify == nil || config.Accepts == nil:
		return nil, errors.New("both Verify and Accepts must be given")
	case config.EarlyRounds < 0:
		return nil, errors.New("the number of early rounds must not be negative")
	}
	if err := acs.CheckSharing(config.Sharing, config.Validators); err != nil {
		return nil, err
	}
	m := &Machine{config: config, validators: config.Validators, round: newRound(0), givenUp: make([]int, config.Validators.Len())}
	if err := m.replay(records); err != nil {
		return nil, err
	}
	return m, nil
}

// Flush hands over what has been produced since the last call.
func (m *Machine) Flush() Step {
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
	if !r.held[item] && !r.wanted[item] {
		r.wanted[item] = true
		m.step.Wants = append(m.step.Wants, Want{item, holders})
	}
	return r.held[item]
}

func block(name Name) Item { return Item{Name: name, IsBlock: true} }

// EndPatience ends a wait. It is harmless if the wait is void.
func (m *Machine) EndPatience(wait Wait) {
	if wait.round != m.round.number {
		return
	}
	switch wait.Reason {
	case ForPolka:
		m.giveUp(0)
	case ForStragglers:
		m.record(record{kind: recordPatience, number: int(wait.id)})
	case ForAcceptance:
		m.retryPrecommits()
	}
	m.advance()
}

func (m *Machine) wait(reason Reason, id acs.Wait) {
	m.step.Waits = append(m.step.Waits, Wait{reason, m.round.number, id})
}

func (m *Machine) reject(from int, kind string) bool {
	m.step.Faults = append(m.step.Faults, protocol.Fault{Validator: from, Kind: kind})
	return false
}

// takesPart is false in a later round until the signer has signed the entry.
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
	switch {
	case m.commit != nil:
		return nil
	case r.pending:
		return []protocol.Need{{What: "a signature", From: quorum.SetOf(m.config.Self)}}
	case r.request.Kind == Precommit:
		return missing("precommits", m.ballot(r.number, r.request.Block).accepted)
	case m.givenUp[m.config.Self] > r.number:
		return missing("the end of the round", m.haveGivenUp(r.number))
	case r.voted || r.request.Kind == Prevote:
		return missing("prevotes", r.prevotes.voters)
	case r.agreement.judged:
		return missing("claims", r.claims.claimants)
	case r.agreement.ACS != nil:
		return r.agreement.Waiting()
	}
	return nil
}
