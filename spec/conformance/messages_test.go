package conformance

import (
	"bytes"
	"math"
	"slices"

	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/internal/route"
	"github.com/oortbft/oort/internal/wire"
	"github.com/oortbft/oort/protocol/quorum"
	"github.com/oortbft/oort/protocol/rounds"
)

// This file turns the specification's messages into the machine's, and back. The machine's ACS is the real one, so
// the ideal box is played by saying what the other validators would have said to bring its output about.

// The first byte of a machine's message.
const (
	ofAgreement byte = iota
	ofClaim
)

// cast is the start of a message in the A-Cast of a proposer's entry.
func cast(kind byte, proposer int) []byte {
	return []byte{ofAgreement, route.SubsetProposal, kind, byte(proposer)}
}

func (v *validator) offer(offered payload) {
	entry := v.world.encodeEntry(offered.Round, offered.Lock)
	v.machine.Handle(faulty, int(offered.Round), slices.Concat(cast(route.CastSend, faulty), entry))
}

func (v *validator) choose(chosen payload) {
	var proposers quorum.Set
	for _, entry := range chosen.Entries.Members {
		proposers = proposers.With(int(entry.Sender))
		ready := cast(route.CastReady, int(entry.Sender))
		v.hearFromAll(chosen.Round, slices.Concat(ready, v.world.encodeEntry(chosen.Round, entry.Lock)))
	}
	done := []byte{ofAgreement, route.SubsetAgreement, route.ConcurrentDone}
	v.hearFromAll(chosen.Round, slices.Concat(done, proposers.Bytes()))
	v.machine.Candidate(rounds.Name(chosen.Block))
}

func (v *validator) hearFromAll(round number, data []byte) {
	for _, other := range v.others() {
		v.machine.Handle(other, int(round), data)
	}
}

func (v *validator) hearClaims(heard payload) {
	for _, sender := range heard.Senders.Members {
		v.machine.Handle(int(sender), int(heard.Round), append([]byte{ofClaim}, heard.Block...))
	}
}

// interpret says what the specification calls a message that this validator has sent, if it has a name there.
func (v *validator) interpret(data []byte) (said message, ok bool) {
	said = message{Sender: number(v.config.Self), Round: number(v.machine.Round()), Lock: noLock}
	entry, isEntry := bytes.CutPrefix(data, cast(route.CastSend, v.config.Self))
	echoed, isEcho := bytes.CutPrefix(data, cast(route.CastEcho, faulty))
	switch {
	case data[0] == ofClaim:
		said.Kind, said.Block = "claim", string(data[1:])
	case said.Round > 0 && isEntry:
		said.Kind, said.Lock = "entry", v.world.lockOf(entry)
	case said.Round > 0 && isEcho:
		said.Kind, said.Lock = "echo", v.world.lockOf(echoed)
	}
	return said, said.Kind != ""
}

// encodeEntry makes a lock of the prevotes that there are, and forges as few as it must.
func (w *world) encodeEntry(round number, l lock) []byte {
	if round == 0 {
		return []byte(proposal)
	}
	var entry wire.Writer
	entry.Bytes([]byte(proposal))
	if l == noLock {
		return entry
	}
	voters := quorum.Where(validatorCount, func(voter int) bool {
		return w.hasVoted(
			rounds.Vote{Kind: rounds.Prevote, Round: int(l.Round), Voter: voter, Block: rounds.Name(l.Block)},
		)
	})
	for forged := 0; voters.Len() < quorumCount; forged++ {
		voters = voters.With(forged)
	}
	entry.Int(int(l.Round))
	entry.Bytes([]byte(l.Block))
	entry.Bytes(voters.Bytes())
	for range voters.Len() {
		entry.Bytes(nil) // a signature, for which hasVoted stands in
	}
	return entry
}

func (w *world) lockOf(entry []byte) lock {
	r := wire.NewReader(entry)
	require.Equal(w.t, proposal, rounds.Name(r.Bytes(len(entry))))
	if r.Len() == 0 {
		return noLock
	}
	l := lock{Round: number(r.Int(math.MaxInt32)), Block: string(r.Bytes(len(entry)))}
	require.NoError(w.t, r.Err())
	return l
}
