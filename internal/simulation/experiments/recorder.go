package experiments

import (
	"runtime"
	"time"

	"github.com/oortbft/oort/internal/simulation/cputime"
	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/acs"
	"github.com/oortbft/oort/protocol/sim"
)

// recorder keeps a node's inputs, and counts what it sends once for each receiver.
type recorder struct {
	sim.Node
	instance        *acs.ACS
	rebuild         func() (sim.Node, *acs.ACS)
	inputs          []func(sim.Node)
	peers           int
	messages, bytes int
}

func record(peers int, build func() (sim.Node, *acs.ACS)) *recorder {
	r := &recorder{rebuild: build, peers: peers}
	r.Node, r.instance = build()
	return r
}

func (r *recorder) Start() protocol.Step { return r.count(r.Node.Start()) }

func (r *recorder) Handle(from int, message []byte) (protocol.Step, bool) {
	r.inputs = append(r.inputs, func(node sim.Node) { node.Handle(from, message) })
	step, changed := r.Node.Handle(from, message)
	return r.count(step), changed
}

func (r *recorder) EndPatience(wait protocol.Wait) protocol.Step {
	r.inputs = append(r.inputs, func(node sim.Node) { node.EndPatience(wait) })
	return r.count(r.Node.EndPatience(wait))
}

func (r *recorder) count(step protocol.Step) protocol.Step {
	for _, e := range step.Messages {
		receivers := 1
		if e.To == protocol.Everyone {
			receivers = r.peers
		}
		r.messages, r.bytes = r.messages+receivers, r.bytes+receivers*len(e.Data)
	}
	return step
}

// milliseconds is the least CPU time of three replays.
func (r *recorder) milliseconds() float64 {
	return min(r.replay(), r.replay(), r.replay()).Seconds() * 1000
}

func (r *recorder) replay() time.Duration {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	start := cputime.Thread()
	node, _ := r.rebuild()
	node.Start()
	for _, input := range r.inputs {
		input(node)
	}
	return cputime.Thread() - start
}
