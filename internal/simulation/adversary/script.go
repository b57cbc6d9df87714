package adversary

import (
	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/sim"
)

// Script returns a faulty validator that sends these messages at the start, and nothing else. The
// scheduler chooses when they arrive.
func Script(messages []protocol.Envelope) sim.Node { return script(messages) }

type script []protocol.Envelope

func (s script) Start() protocol.Step                   { return protocol.Step{Messages: s} }
func (script) Handle(int, []byte) (protocol.Step, bool) { return protocol.Step{}, false }
func (script) EndPatience(protocol.Wait) protocol.Step  { return protocol.Step{} }
func (script) Done() bool                               { return true }
func (script) Waiting() []protocol.Need                 { return nil }
