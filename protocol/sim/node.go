package sim

import (
	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/acs"
	"github.com/oortbft/oort/protocol/quorum"
)

// A Node is one simulated validator.
type Node interface {
	Start() protocol.Step
	Handle(from int, message []byte) (step protocol.Step, changed bool)
	EndPatience(protocol.Wait) protocol.Step
	Done() bool
	Waiting() []protocol.Need
}

// Host makes a node of a primitive built on party. It calls start once, to give the input, and
// done after every event until that reports an output.
func Host(party *protocol.Party, primitive protocol.Primitive, start func(), done func() bool) Node {
	return &host{party, primitive, start, done}
}

type host struct {
	party *protocol.Party
	protocol.Primitive
	start func()
	done  func() bool
}

func (h *host) Start() protocol.Step {
	h.start()
	return h.party.Flush()
}

func (h *host) Handle(from int, message []byte) (protocol.Step, bool) {
	changed := h.Primitive.Handle(from, message)
	return h.party.Flush(), changed
}

func (h *host) EndPatience(wait protocol.Wait) protocol.Step {
	h.party.EndPatience(wait)
	return h.party.Flush()
}

func (h *host) Done() bool { return h.done() }

// HostACS makes a node of an ACS that is not gated. It proposes value, unless that is nil, and
// does not wait for the absent.
func HostACS(instance *acs.ACS, value []byte, absent quorum.Set) Node {
	return &acsHost{instance, value, absent}
}

type acsHost struct {
	*acs.ACS
	value  []byte
	absent quorum.Set
}

func (h *acsHost) Start() protocol.Step {
	h.SetAbsent(h.absent)
	if h.value == nil {
		return protocol.Step{}
	}
	return plain(h.Propose(h.value))
}

func (h *acsHost) Handle(from int, message []byte) (protocol.Step, bool) {
	step, changed := h.ACS.Handle(from, message)
	return plain(step), changed
}

func (h *acsHost) EndPatience(wait protocol.Wait) protocol.Step {
	return plain(h.ACS.EndPatience(wait))
}

func (h *acsHost) Done() bool {
	_, ok := h.Output()
	return ok
}

func plain(step acs.Step) protocol.Step {
	return protocol.Step{Messages: step.Messages, Waits: step.Waits, Faults: step.Faults}
}
