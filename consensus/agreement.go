package consensus

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/oortbft/oort/internal/message"
	"github.com/oortbft/oort/internal/wal"
	"github.com/oortbft/oort/internal/wire"
	"github.com/oortbft/oort/protocol/acs"
	"github.com/oortbft/oort/protocol/quorum"
)

// An agreement is this validator's part in one height's ACS. Every change to it is an input.
type agreement struct {
	*acs.ACS
	config acs.Config

	proposedAt    time.Time
	proposedIn    int // the length of the outbox with the proposal in it
	lingerUntil   time.Time
	quorumSeen    bool
	absent        quorum.Set
	absentChanges int
	waits         []wait
	output        *acs.Output
}

// A wait is the ACS's request for patience.
type wait struct {
	id    acs.Wait
	until time.Time
}

// frameBytes is the longest frame that carries a message of this agreement.
func (a *agreement) frameBytes() int {
	if a == nil {
		return 0
	}
	return acs.MaxMessageBytes(a.config) + votesFrameBytes
}

// joinAgreement starts the height's ACS, or brings it back from the log.
func (c *Core) joinAgreement() error {
	h := c.height
	tag := sha256.Sum256(append(h.digest[:], c.address...))
	entries, amnesia, err := c.journal.begin(h.number, wal.Tag(tag[:len(wal.Tag{})]))
	if err != nil {
		return withDiskAdvice(err)
	}
	if amnesia != "" {
		c.reportAmnesia(amnesia)
		return nil
	}
	h.agreement = &agreement{config: acs.Config{
		Validators: h.validators, Self: h.self, Session: h.digest,
		EarlyRounds: c.config.EarlyRounds, Sharing: acs.Sharing(c.config.Sharing),
		MaxValueBytes: len(message.Hash{}), Gated: true,
	}}
	if len(entries) == 0 {
		seed := make([]byte, len(h.agreement.config.Seed))
		if _, err := io.ReadFull(c.random, seed); err != nil {
			return fmt.Errorf("drawing a seed: %w", err)
		}
		c.input(input{kind: inputSeed, data: seed})
		if c.err == nil {
			c.noteAbsences()
		}
		return nil
	}
	for _, entry := range entries {
		in, err := decodeInput(entry)
		if err == nil {
			_, err = c.apply(in)
		}
		if err != nil {
			return fmt.Errorf("replaying the consensus log %s: %w", c.journal.name, err)
		}
	}
	c.Logger.Info("resumed a height from the log", "height", h.number, "entries", len(entries))
	return nil
}

// input applies an input and logs it, unless it changed nothing: a flood must not fill the disk.
func (c *Core) input(in input) {
	changed, err := c.apply(in)
	if !c.stop("agreeing", err) && changed {
		c.journal.append(in)
	}
}

var errBadInput = errors.New("an entry makes no sense")

func (c *Core) apply(in input) (changed bool, err error) {
	h := c.height
	a := h.agreement
	if (in.kind == inputSeed) != (a.ACS == nil) {
		return false, errBadInput
	}
	var step acs.Step
	changed = true
	switch in.kind {
	case inputSeed:
		copy(a.config.Seed[:], in.data)
		a.ACS, err = acs.New(a.config)
	case inputBody:
		h.proposals.bodies[sha256.Sum256(in.data)] = &body{data: in.data, logged: true}
	case inputPropose:
		if err = c.sendProposal(in.data); err == nil {
			a.proposedAt = c.now()
			c.noteStart()
			step = a.Propose(in.data)
		}
	case inputMessage:
		step, changed = a.Handle(in.number, in.data)
	case inputVouch:
		h.proposals.vouched = h.proposals.vouched.With(in.number)
		step = a.Vouch(in.number)
	case inputAbsent:
		a.absent = quorum.Set{}
		for r := wire.NewReader(in.data); r.Len() > 0; {
			a.absent = a.absent.With(r.Int(h.validators.Len() - 1))
		}
		a.absentChanges++
		step = a.SetAbsent(a.absent)
	case inputPatience:
		a.waits = slices.DeleteFunc(a.waits, func(w wait) bool { return w.id == acs.Wait(in.number) })
		step = a.EndPatience(acs.Wait(in.number))
	default:
		err = errBadInput
	}
	c.absorb(step)
	return changed, err
}

func (c *Core) absorb(step acs.Step) {
	h := c.height
	for _, envelope := range step.Messages {
		h.outbox.add(envelope.To, message.Agreement(envelope.Data))
	}
	for _, offer := range step.Offers {
		c.noteStart()
		if len(offer.Value) == len(message.Hash{}) {
			h.proposals.offered[offer.Proposer] = (*message.Hash)(slices.Clone(offer.Value))
		} else {
			c.accuse(h.addressOf(offer.Proposer), faultBadProposal, errors.New("it proposed what is no hash"))
		}
	}
	for _, id := range step.Waits {
		h.agreement.waits = append(h.agreement.waits, wait{id, c.now().Add(c.patience.span())})
	}
	for _, fault := range step.Faults {
		c.accuse(h.addressOf(fault.Validator), fault.Kind, nil)
	}
}

// endWaits ends each wait whose time has come.
func (c *Core) endWaits() {
	a := c.height.agreement
	for a != nil && len(a.waits) > 0 && c.reached(a.waits[0].until) && c.err == nil {
		c.input(input{kind: inputPatience, number: int(a.waits[0].id)})
	}
}

// noteOutput sets about holding the chosen proposals, once they are known.
func (c *Core) noteOutput() {
	h := c.height
	a := h.agreement
	if a == nil || a.output != nil {
		return
	}
	c.timeQuorum()
	output, ok := a.Output()
	if !ok {
		return
	}
	a.output = &output
	for _, chosen := range output.Proposals {
		// An honest validator echoed each, so each is a hash unless too many are faulty.
		var hash message.Hash
		copy(hash[:], chosen.Value)
		held := h.proposals.want(hash, chosen.Proposer, c.now().Add(c.patience.span()))
		h.assembly.chosen = append(h.assembly.chosen, &candidate{proposer: chosen.Proposer, holding: held})
	}
	c.gatherBodies()
}
