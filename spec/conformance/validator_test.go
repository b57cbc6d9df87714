package conformance

import (
	"slices"

	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/protocol/rounds"
)

// A validator is a real machine, and the least of an engine around it: a log, a signer, and every item at hand.
type validator struct {
	world      *world
	config     rounds.Config
	machine    *rounds.Machine
	signer     types.PrivValidator
	log, spare [][]byte
	said       map[message]bool
}

// undergo is the specification's `happen`, for one member of the group.
func (v *validator) undergo(e event) {
	v.handle(e.Input.Tag, e.Input.Value)
	v.settle()
	for _, isAway := range e.Calls {
		request, pending := v.machine.Request()
		if !pending {
			return
		}
		vote := message{
			labels[request.Kind],
			number(v.config.Self),
			number(request.Round),
			string(request.Block),
			noLock,
		}
		if !isAway && v.sign(vote) {
			v.machine.Signed()
		} else {
			v.machine.Refused()
		}
		v.settle()
	}
}

func (v *validator) handle(input string, value []byte) {
	t := v.world.t
	switch input {
	case "Lead":
		v.machine.Vote(decode[rounds.Name](t, value))
	case "Offer":
		v.offer(decode[payload](t, value))
	case "Chosen":
		v.choose(decode[payload](t, value))
	case "Claims":
		v.hearClaims(decode[payload](t, value))
	case "Prevotes":
		heard := decode[payload](t, value)
		for _, voter := range heard.Senders.Members {
			v.machine.Hear(rounds.Vote{
				Kind: rounds.Prevote, Round: int(heard.Round), Voter: int(voter), Block: rounds.Name(heard.Block),
			})
		}
	case "GivenUp":
		v.hearGivenUp(int(decode[number](t, value)))
	case "Crash":
		v.restart()
	case "LoseLog":
		v.log = nil
		v.restart()
	case "CopyLog":
		v.spare = v.log
	case "SwapLogs":
		v.log, v.spare = v.spare, v.log
		v.restart()
	default:
		require.Equal(t, "Nothing", input)
	}
}

func (v *validator) hearGivenUp(count int) {
	for _, other := range v.others() {
		v.machine.HearGivenUp(other, count)
	}
}

func (v *validator) others() []int {
	return slices.DeleteFunc([]int{0, 1, 2, faulty}, func(i int) bool { return i == v.config.Self })
}

func (v *validator) boot() {
	var err error
	v.machine, err = rounds.New(v.config, v.log)
	require.NoError(v.world.t, err)
}

func (v *validator) restart() {
	v.boot()
	v.settle()
}

// settle gives the machine all that it may want of its caller, but a block to vote for.
func (v *validator) settle() {
	v.flush()
	v.machine.Hold(rounds.Item{Name: proposal})
	for _, block := range blocks {
		v.machine.Hold(rounds.Item{Name: block, IsBlock: true})
	}
	v.machine.Propose(proposal, [32]byte{1})
	v.flush()
}

func (v *validator) flush() {
	step := v.machine.Flush()
	if step.Entered {
		v.log = nil
	}
	v.log = slices.Concat(v.log, step.Records)
	for _, envelope := range step.Messages {
		if said, ok := v.interpret(envelope.Data); ok {
			v.said[said] = true
		}
	}
}
