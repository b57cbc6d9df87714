package enginesim

import (
	"crypto/sha256"

	"github.com/oortbft/oort/internal/message"
)

// A vector travels as a digest, so an adversary that sends another manifest than its core's must
// know the others' to put one in the other's place.

func hashOfProposal(item message.Item) (hash message.Hash) {
	switch item := item.(type) {
	case message.Proposal:
		return sha256.Sum256(item.Manifest)
	case message.Sketch:
		return item.Hash
	}
	return hash
}

func (a *adversary) indexOf(m *machine, height int64) int {
	validators, err := a.machine.states.LoadValidators(height)
	if err != nil {
		return -1
	}
	index, _ := validators.GetByAddress(m.address)
	return int(index)
}

type seat struct {
	height int64
	index  int
}

// noteProposal remembers a validator's manifest of round 0.
func (a *adversary) noteProposal(from *machine, batch message.Batch, item message.Item) {
	if batch.Round == 0 && message.Proposes(item) {
		set(&a.manifests, seat{batch.Height, a.indexOf(from, batch.Height)}, hashOfProposal(item))
	}
}

// swap replaces the adversary's own manifest in a vector, if the vector has it and the others are known.
func (a *adversary) swap(choice message.Choice, height int64, old, replacement message.Hash) message.Choice {
	self := a.indexOf(a.machine, height)
	if a.lastSwap.manifest == nil || !choice.Members.Has(self) {
		return choice
	}
	hashes := make([]message.Hash, choice.Members.Limit())
	for i := range hashes {
		hashes[i] = a.manifests[seat{height, i}]
	}
	hashes[self] = old
	if guess, _ := message.Choose(choice.Members, hashes); guess == choice {
		hashes[self] = replacement
		choice, _ = message.Choose(choice.Members, hashes)
	}
	return choice
}

// misname has a vector name another manifest for one member, and the true ones for the rest.
func (a *adversary) misname(choice message.Choice, height int64, member int) message.Choice {
	hashes := make([]message.Hash, choice.Members.Limit())
	for i := range hashes {
		hashes[i] = a.manifests[seat{height, i}]
	}
	hashes[member][0]++
	choice, _ = message.Choose(choice.Members, hashes)
	return choice
}
