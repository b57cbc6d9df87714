package protocol

import "github.com/oortbft/oort/protocol/quorum"

// A Wait is a pause for stragglers that a primitive has announced. The caller must end it with
// EndPatience in the end. When it does so changes speed, never safety.
type Wait uint32

// Patience is one place where a primitive that holds a quorum would like to hear from the rest.
type Patience struct {
	run             *run
	resume          func()
	heard           quorum.Set // at the last call of Over
	announced, over bool
}

// NewPatience makes a pause. It calls resume whenever Over may have become true.
func (p *Party) NewPatience(resume func()) *Patience {
	return &Patience{run: p.run, resume: resume, over: !p.config.Patient}
}

// Over reports whether to go on with those heard so far. If not, it announces the wait, once.
func (w *Patience) Over(heard quorum.Set) bool {
	r := w.run
	w.heard = heard
	w.over = w.over || r.config.Validators.All().SubsetOf(heard.Union(r.absent))
	if !w.over && !w.announced {
		w.announced = true
		r.waits = append(r.waits, w)
		r.step.Waits = append(r.step.Waits, Wait(len(r.waits)))
	}
	return w.over
}

// Cancel says that the primitive has gone on for another reason, so that nobody is awaited here any more.
func (w *Patience) Cancel() { w.over = true }

// Awaited are the other validators that the open waits are for.
func (p *Party) Awaited() (awaited quorum.Set) {
	for _, w := range p.waits {
		if !w.over {
			awaited = awaited.Union(p.Validators().All().Minus(w.heard))
		}
	}
	return awaited.Minus(p.absent.With(p.Self()))
}

// EndPatience ends an announced wait. Any other is ignored.
func (p *Party) EndPatience(wait Wait) {
	if wait == 0 || uint64(wait) > uint64(len(p.waits)) {
		return
	}
	w := p.waits[wait-1]
	w.over = true
	w.resume()
}

// SetAbsent names the validators that are not worth waiting for, in place of those named before.
func (p *Party) SetAbsent(absent quorum.Set) {
	p.absent = absent
	for _, w := range p.waits {
		w.resume()
	}
}
