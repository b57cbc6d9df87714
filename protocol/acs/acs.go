// Package acs is agreement on a common subset. Every validator proposes a value, and all honest
// validators output the same proposals, from proposers of at least quorum power.
//
// Proposals are A-Cast, Gather gives each validator a set of delivered ones, and one concurrent
// A-BA decides for each proposer whether it is in. It assumes that the faulty hold less than a
// third of the power, and what the chosen Sharing assumes.
//
// An ACS with a Seed is deterministic: the same Config and calls give the same Steps. Calls to Handle
// that report no change can be left out, so a log of the others restores it after a crash.
package acs

import (
	cryptorand "crypto/rand"
	"crypto/sha256"
	"fmt"
	"math/rand/v2"

	"github.com/oortbft/oort/internal/route"
	"github.com/oortbft/oort/internal/wire"
	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/acast"
	"github.com/oortbft/oort/protocol/caba"
	"github.com/oortbft/oort/protocol/gather"
	"github.com/oortbft/oort/protocol/quorum"
)

// Config is the same at all validators, but for Self, Seed, Random and Gated.
type Config struct {
	Validators *quorum.Validators
	Self       int
	// Session names this instance among all that these validators run.
	Session [32]byte
	// Turn picks the mediators of the early rounds. Count it up from one instance to the next, so that they
	// rotate, and derive it from nothing that a validator can choose.
	Turn uint64
	// Seed is where all randomness comes from. It must be secret and unpredictable. If it is zero, New
	// draws one from crypto/rand, and the instance cannot be replayed.
	Seed [32]byte
	// Random, if set, is used in place of Seed, for those who would not rely on a generator.
	Random        rand.Source
	EarlyRounds   int
	Sharing       Sharing
	MaxValueBytes int
	// Gated reports other validators' proposals in Step.Offers, and echoes each only after Vouch.
	Gated bool
}

// A Proposal is one validator's value.
type Proposal struct {
	Proposer int
	Value    []byte
}

// A Wait is a pause for stragglers, which the caller must end with EndPatience.
type Wait = protocol.Wait

// A Step is what one call has produced.
type Step struct {
	Messages []protocol.Envelope
	Offers   []Proposal
	Waits    []Wait
	Faults   []protocol.Fault
}

// An Output is the agreed subset. EarlyRound and Phase say where this validator was when it
// decided, and can differ between validators.
type Output struct {
	Proposals  []Proposal // by proposer
	EarlyRound int        // from 1, or 0 if the main protocol decided
	Phase      int        // of the main protocol, from 1
}

// ACS is one validator's part. It must be given messages after it has output, too, until it is
// known that all honest validators can get the output some other way.
type ACS struct {
	party         *protocol.Party
	gated         bool
	maxValueBytes int
	proposals     *acast.Group
	gather        *gather.Gather
	agreement     *caba.Binary
	reported      quorum.Set // proposers whose offers the caller has seen
}

// New is cheap: the main protocol is built only if it is needed.
func New(config Config) (*ACS, error) {
	if config.Validators != nil { // NewParty refuses nil
		config.Sharing = config.Sharing.For(config.Validators)
	}
	party, err := protocol.NewParty(protocol.Config{
		Validators: config.Validators, Self: config.Self, Session: config.Session, Random: config.random(),
		Patient: true, Terse: config.Sharing == Keyed,
	})
	if err != nil {
		return nil, err
	}
	if config.MaxValueBytes < 0 {
		return nil, fmt.Errorf("MaxValueBytes is %d: it must not be negative", config.MaxValueBytes)
	}
	coins, _, err := config.Sharing.coins(config.Validators)
	if err != nil {
		return nil, err
	}
	agreement, err := caba.NewBinary(party.Sub(route.SubsetAgreement), caba.Config{
		Instances: config.Validators.Len(), EarlyRounds: config.EarlyRounds, Coins: coins, Turn: config.Turn,
	})
	if err != nil {
		return nil, err
	}
	return &ACS{
		party:         party,
		gated:         config.Gated,
		maxValueBytes: config.MaxValueBytes,
		proposals: acast.New(party.Sub(route.SubsetProposal), acast.Config{
			MaxBytes: config.MaxValueBytes, Digests: config.Sharing == Hash, Gated: config.Gated,
		}),
		gather:    gather.New(party.Sub(route.SubsetGather)),
		agreement: agreement,
		reported:  quorum.SetOf(config.Self),
	}, nil
}

// random mixes in the session and index, so that a seed used twice does not repeat its secrets.
func (c Config) random() rand.Source {
	if c.Random != nil {
		return c.Random
	}
	if c.Seed == [32]byte{} {
		// The session and the index are public, so from those alone anybody could work out every coin.
		_, _ = cryptorand.Read(c.Seed[:]) // It never fails.
	}
	var input wire.Writer
	input.Fixed(c.Seed[:])
	input.Fixed(c.Session[:])
	input.Int(c.Self)
	return rand.NewChaCha8(sha256.Sum256(input))
}

// Propose broadcasts this validator's value, which must not change afterwards. Only the first of
// at most MaxValueBytes counts: a longer one is not sent, and the step reports it as this validator's
// own fault, of the kind protocol.TooLong. A validator takes full part, and can output, without proposing.
func (a *ACS) Propose(value []byte) Step {
	if len(value) > a.maxValueBytes {
		a.party.Reject(a.party.Self(), protocol.TooLong)
	}
	a.proposals.Broadcast(value)
	return a.step()
}

// Vouch echoes the value that a proposer has offered. Before the offer it does nothing.
func (a *ACS) Vouch(proposer int) Step {
	a.proposals.Vouch(proposer)
	return a.step()
}

// SetAbsent names the validators that are not worth waiting for, in place of those named before.
func (a *ACS) SetAbsent(absent quorum.Set) Step {
	a.party.SetAbsent(absent)
	return a.step()
}

// EndPatience ends a wait. It is harmless if the wait is over already.
func (a *ACS) EndPatience(wait Wait) Step {
	a.party.EndPatience(wait)
	return a.step()
}

// Handle takes a message from another validator, which must not change afterwards. If it reports
// no change, the state is as it was and the step holds nothing but faults.
func (a *ACS) Handle(from int, message []byte) (step Step, changed bool) {
	changed = a.party.Dispatch(from, message, protocol.Parts{
		route.SubsetProposal:  a.proposals.Handle,
		route.SubsetGather:    a.gather.Handle,
		route.SubsetAgreement: a.agreement.Handle,
	})
	return a.step(), changed
}

// Output is the agreed subset, once it is decided and all of it is delivered here. Each call returns a
// list of its own.
func (a *ACS) Output() (Output, bool) {
	decision, ok := a.agreement.Output()
	if !ok || !decision.Ones.SubsetOf(a.proposals.Delivered()) {
		return Output{}, false
	}
	output := Output{EarlyRound: decision.EarlyRound, Phase: decision.Phase}
	output.Proposals = make([]Proposal, 0, decision.Ones.Len())
	for proposer := range decision.Ones.Members() {
		output.Proposals = append(output.Proposals, Proposal{proposer, a.proposals.Value(proposer)})
	}
	return output, true
}

// Delivered is a proposer's value, once no other can be chosen for it. It may differ from the offer.
func (a *ACS) Delivered(proposer int) ([]byte, bool) {
	return a.proposals.Value(proposer), a.proposals.Delivered().Has(proposer)
}

// DeliveredSet are the proposers whose values are Delivered.
func (a *ACS) DeliveredSet() quorum.Set { return a.proposals.Delivered() }

// Offered is the value that a proposer has sent here, which need not be the one delivered.
func (a *ACS) Offered(proposer int) ([]byte, bool) {
	return a.proposals.Offer(proposer), a.proposals.Offered().Has(proposer)
}

// Contested are the proposers that some honest validators are known here to have voted in, and others out.
// A vote counts if it is this validator's own or a witness's, so false votes alone put nobody in the set.
func (a *ACS) Contested() quorum.Set { return a.agreement.Contested() }

// Awaited are the other validators that the open waits are for. Read it before ending a wait, to learn who
// was late. That is no proof of a fault: an honest validator can be late because it is waiting itself.
func (a *ACS) Awaited() quorum.Set { return a.party.Awaited() }

// Echoers are those who have echoed the delivered value so far, the proposer included.
func (a *ACS) Echoers(proposer int) quorum.Set { return a.proposals.Echoers(proposer) }

// Waiting says what stands between this validator and its output.
func (a *ACS) Waiting() []protocol.Need {
	decision, ok := a.agreement.Output()
	if !ok {
		return append(a.gather.Waiting(), a.agreement.Waiting()...)
	}
	if missing := decision.Ones.Minus(a.proposals.Delivered()); !missing.IsEmpty() {
		return []protocol.Need{{What: "chosen proposals", From: missing}}
	}
	return nil
}

// step passes each part's output to the next, and collects what they have produced.
func (a *ACS) step() Step {
	a.gather.Deliver(a.proposals.Delivered())
	if gathered, ok := a.gather.Output(); ok {
		a.agreement.Input(gathered)
	}
	flushed := a.party.Flush()
	step := Step{Messages: flushed.Messages, Waits: flushed.Waits, Faults: flushed.Faults}
	if offered := a.proposals.Offered(); a.gated && !offered.SubsetOf(a.reported) {
		for proposer := range offered.Minus(a.reported).Members() {
			step.Offers = append(step.Offers, Proposal{proposer, a.proposals.Offer(proposer)})
		}
		a.reported = a.reported.Union(offered)
	}
	return step
}
