package caba

import (
	"github.com/oortbft/oort/internal/route"
	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/aba"
	"github.com/oortbft/oort/protocol/acast"
	"github.com/oortbft/oort/protocol/coin"
	"github.com/oortbft/oort/protocol/mvba"
	"github.com/oortbft/oort/protocol/quorum"
)

// step is what a phase is waiting for.
type step int

const (
	notStarted step = iota
	truncating
	continuing
	spreading
	electing
	adopting
	ended
)

// phase is one pass through the figure "The concurrent A-BA protocol", whose step numbers it uses.
type phase struct {
	party     *protocol.Party
	instances quorum.Set
	truncated *aba.ABA
	proceed   *aba.ABA // the A-BA on continuing
	vectors   *acast.Group
	sets      *acast.Sets // accepted: W
	election  *coin.Election
	adoption  *mvba.MVBA

	step          step
	strict, loose aba.Decisions // S for itr+2 and for itr+3
	suggestion    quorum.Set    // this validator's vector
	judged        quorum.Set    // senders whose vectors have been compared with them
	validVectors  quorum.Set    // Q₁
	usableVectors quorum.Set    // Q₂
	sameVectors   quorum.Set    // senders whose vectors equal the suggestion
	result        mvba.Value    // ⊥ means start over
}

func newPhase(party *protocol.Party, config Config) *phase {
	return &phase{
		party:     party,
		instances: quorum.Below(config.Instances),
		truncated: aba.New(party.Sub(route.PhaseTruncated), aba.Config{
			Coins: config.Coins, Instances: config.Instances,
			Copies: Copies(config.Instances), Iterations: truncation + 3,
		}),
		proceed:  aba.New(party.Sub(route.PhaseContinue), aba.Config{Coins: config.Coins}),
		vectors:  acast.NewVectors(party.Sub(route.PhaseVector), config.Instances),
		sets:     acast.NewSets(party.Sub(route.PhaseSet), party.Validators().IsQuorum),
		election: coin.NewElection(party.Sub(route.PhaseElect), config.Coins),
		adoption: mvba.New(party.Sub(route.PhaseAdopt), mvba.Config{
			Coins: config.Coins, MaxBytes: (config.Instances + 7) / 8,
		}),
	}
}

func (p *phase) start(input quorum.Set) {
	p.step = truncating
	p.truncated.Input(input)
	p.election.Start()
	p.advance()
}

func (p *phase) handle(from int, message []byte) bool {
	changed := p.party.Dispatch(from, message, protocol.Parts{
		route.PhaseTruncated: p.truncated.Handle,
		route.PhaseContinue:  p.proceed.Handle,
		route.PhaseVector:    p.vectors.Handle,
		route.PhaseSet:       p.sets.Handle,
		route.PhaseElect:     p.election.Handle,
		route.PhaseAdopt:     p.adoption.Handle,
	})
	if changed {
		p.advance()
	}
	return changed
}

func (p *phase) advance() {
	// Steps 1 and 2: vote to continue if every instance had an output by iteration itr.
	if p.step == truncating && p.truncated.Done() {
		p.step = continuing
		p.proceed.Input(quorum.Where(1, func(int) bool { return p.complete(p.truncated.DecidedBy(truncation)) }))
		p.strict, p.loose = p.truncated.DecidedBy(truncation+2), p.truncated.DecidedBy(truncation+3)
		// Step 3: if one honest validator had, then by 1-shift all have one by itr+1. Suggest those. They do not
		// depend on that vote, so they travel beside it.
		if decided := p.truncated.DecidedBy(truncation + 1); p.complete(decided) {
			p.suggestion = decided.One
			p.vectors.Broadcast(p.suggestion.Bytes())
		}
	}

	if p.step == continuing || p.step == spreading || p.step == electing {
		p.judgeVectors()
		// Step 5: once a quorum of vectors is valid here, tell everyone which.
		p.sets.Broadcast(p.validVectors)
	}

	if p.step == continuing && p.proceed.Done() {
		if ones, _ := p.proceed.Output(); ones.IsEmpty() {
			p.step = ended
			return
		}
		p.step = spreading
	}

	// If all vectors are the same, it does not matter who leads. Everyone will deliver them all and come here,
	// so nobody needs this validator for the election.
	validators := p.party.Validators()
	if (p.step == spreading || p.step == electing) && p.sameVectors == validators.All() {
		p.adopt(p.suggestion)
	}

	// Steps 6 and 7: a quorum of sets fixes vectors that all will find usable. Only then may the leader become known.
	if p.step == spreading && validators.IsQuorum(p.validVectors) {
		if validators.IsQuorum(p.sets.Accept(p.usableVectors)) {
			p.step = electing
			p.election.Open()
		}
	}

	// Step 8: propose the leader's vector if it is usable here. Otherwise the paper proposes ⊥, which wastes the
	// phase whenever the leader is down.
	if p.step == electing {
		switch leader, elected := p.election.Leader(); {
		case elected && p.usableVectors.Has(leader):
			p.adopt(quorum.SetFromBytes(p.vectors.Value(leader)))
		case elected:
			p.adopt(p.suggestion)
		}
	}

	// Step 9: output what is agreed, or start over on ⊥.
	if p.step == adopting {
		if result, ok := p.adoption.Output(); ok {
			p.step, p.result = ended, result
		}
	}
}

// complete says whether every instance has a decision.
func (p *phase) complete(decided aba.Decisions) bool {
	return decided.Zero.Union(decided.One) == p.instances
}

func (p *phase) adopt(vector quorum.Set) {
	p.step = adopting
	p.adoption.Input(mvba.Some(vector.Bytes()))
}

// judgeVectors is step 4. A vector that is valid at one honest validator is usable at all.
func (p *phase) judgeVectors() {
	if p.judged == p.vectors.Delivered() {
		return
	}
	for sender := range p.vectors.Delivered().Minus(p.judged).Members() {
		ones := quorum.SetFromBytes(p.vectors.Value(sender))
		zeros := p.instances.Minus(ones)
		within := func(d aba.Decisions) bool { return ones.SubsetOf(d.One) && zeros.SubsetOf(d.Zero) }
		if ones == p.suggestion {
			p.sameVectors = p.sameVectors.With(sender)
		}
		if within(p.strict) {
			p.validVectors = p.validVectors.With(sender)
		}
		if within(p.loose) {
			p.usableVectors = p.usableVectors.With(sender)
		}
	}
	p.judged = p.vectors.Delivered()
}

func (p *phase) waiting() []protocol.Need {
	switch p.step {
	case truncating:
		return protocol.Within("truncated A-BA", p.truncated.Waiting())
	case continuing:
		return protocol.Within("A-BA on continuing", p.proceed.Waiting())
	case spreading:
		if !p.party.Validators().IsQuorum(p.validVectors) {
			return p.party.Missing("vectors", p.validVectors)
		}
		return p.party.Missing("sets of vectors", p.sets.Accepted())
	case electing:
		return protocol.Within("election", p.election.Waiting())
	case adopting:
		return protocol.Within("A-BA on the leader's vector", p.adoption.Waiting())
	}
	return nil
}
