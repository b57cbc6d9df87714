package caba

import (
	"fmt"
	mathbits "math/bits"

	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/quorum"
)

// truncation is the paper's itr. An execution that the first iteration's coin settles is decided in the second.
const truncation = 2

// Copies is the paper's m, the number of truncated executions for each of N instances. With
// ⌈log₂ N⌉ + 2, a common toss settles a copy of every instance with probability at least 3/4.
func Copies(instances int) int { return mathbits.Len(uint(instances-1)) + 2 }

// mainProtocol is the figure "The concurrent A-BA protocol": phases, until one gives an output.
// Earlier phases keep running, since slower validators need this one's messages in them.
type mainProtocol struct {
	config   Config
	window   *protocol.Window
	phases   map[int]*phase
	current  int // φ, or 0 before start
	input    quorum.Set
	finished bool
	output   quorum.Set
}

func newMainProtocol(party *protocol.Party, config Config) *mainProtocol {
	return &mainProtocol{config: config, window: protocol.NewWindow(party), phases: map[int]*phase{}}
}

func (m *mainProtocol) start(input quorum.Set) {
	m.input = input
	m.startOver()
	m.advance()
}

func (m *mainProtocol) handle(from int, message []byte) bool {
	return m.window.Handle(from, message, func(number int, rest []byte) bool {
		if !m.phase(number).handle(from, rest) {
			return false
		}
		m.advance()
		return true
	})
}

func (m *mainProtocol) waiting() []protocol.Need {
	return protocol.Within(fmt.Sprintf("phase %d", m.current), m.phases[m.current].waiting())
}

func (m *mainProtocol) phase(number int) *phase {
	if m.phases[number] == nil {
		m.phases[number] = newPhase(m.window.Stage(number), m.config)
	}
	return m.phases[number]
}

func (m *mainProtocol) startOver() {
	m.current++
	m.window.Reach(m.current)
	m.phase(m.current).start(m.input)
}

func (m *mainProtocol) advance() {
	for m.current > 0 && !m.finished && m.phases[m.current].step == ended {
		if vector, ok := m.phases[m.current].result.Bytes(); ok {
			m.finished, m.output = true, quorum.SetFromBytes(vector)
		} else {
			m.startOver()
		}
	}
}
