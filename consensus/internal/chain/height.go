// Package chain holds what every node knows of the height being decided: its validators, limits and votes, and the
// commit that it builds on.
package chain

import (
	"crypto/sha256"
	"time"

	sm "github.com/cometbft/cometbft/state"
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/consensus/internal/assembly"
	"github.com/oortbft/oort/consensus/internal/ballots"
	"github.com/oortbft/oort/consensus/internal/limits"
	"github.com/oortbft/oort/internal/link"
	"github.com/oortbft/oort/internal/message"
	"github.com/oortbft/oort/internal/signatures"
	"github.com/oortbft/oort/internal/wire"
	"github.com/oortbft/oort/protocol/acs"
	"github.com/oortbft/oort/protocol/quorum"
	"github.com/oortbft/oort/protocol/rounds"
)

// NotValidator is the index of a node outside the validator set.
const NotValidator = -1

// wholeProposers is how many validators may propose a whole block in round 0 by agreement.
const wholeProposers = 2

// Rules are the settings that all validators of a chain have in common.
type Rules struct {
	FirstRound  rounds.FirstRound
	EarlyRounds int
	Sharing     acs.Sharing
	Merge       assembly.Rule
}

// A Setup is what all of a node's heights have in common.
type Setup struct {
	Rules
	// Address is this node's.
	Address  types.Address
	Verifier signatures.Verifier
	// DoubleSigned gets each validator's first two conflicting votes of a height.
	DoubleSigned func(first, second *types.Vote)
}

// A Height is dropped once its commit is stored.
type Height struct {
	Rules
	Number int64
	// State is what the block builds on.
	State   sm.State
	Entered time.Time

	Validators *quorum.Validators
	Addresses  []string
	Self       int
	// Leads is round 0's order of leads.
	Leads []int
	// Known has the addresses of the validators, and of the next height's.
	Known map[string]bool

	// Digest covers all that assembly depends on, so that validators whose applications have diverged never
	// vote together.
	Digest message.Hash
	Limits limits.Height
	Box    *ballots.Box
	// Last is nil at the first height.
	Last *Last
}

// NextHeight is the one that builds on a state.
func NextHeight(state sm.State) int64 {
	if state.LastBlockHeight == 0 {
		return state.InitialHeight
	}
	return state.LastBlockHeight + 1
}

// Enter returns the height after a state.
func (s Setup) Enter(state sm.State, last *Last, now time.Time) (*Height, error) {
	number := NextHeight(state)
	box, err := s.newBox(state, number, state.Validators)
	if err != nil {
		return nil, err
	}
	digest, err := s.digest(state)
	if err != nil {
		return nil, err
	}
	h := &Height{
		Rules:      s.Rules,
		Number:     number,
		State:      state,
		Entered:    now,
		Validators: box.Validators,
		Addresses:  AddressesOf(state.Validators),
		Self:       IndexOf(state.Validators, s.Address),
		Leads:      assembly.Leads(box.Validators, number, 0),
		Known:      map[string]bool{},
		Digest:     digest,
		Limits:     limits.After(state),
		Box:        box,
		Last:       last,
	}
	for _, address := range append(AddressesOf(state.NextValidators), h.Addresses...) {
		h.Known[address] = true
	}
	return h, acs.CheckSharing(s.Sharing, h.Validators)
}

func (s Setup) newBox(state sm.State, number int64, set *types.ValidatorSet) (*ballots.Box, error) {
	powers := make([]int64, set.Size())
	for i, validator := range set.Validators {
		powers[i] = validator.VotingPower
	}
	validators, err := quorum.NewValidators(powers)
	return ballots.NewBox(ballots.Config{
		ChainID:      state.ChainID,
		Height:       number,
		Set:          set,
		Validators:   validators,
		Extensions:   state.ConsensusParams.ABCI.VoteExtensionsEnabled(number),
		Verifier:     s.Verifier,
		DoubleSigned: s.DoubleSigned,
	}), err
}

func (r Rules) digest(state sm.State) (message.Hash, error) {
	protoParams := state.ConsensusParams.ToProto()
	params, err := protoParams.Marshal() // the header's hash of them covers only two
	var w wire.Writer
	w.Int(link.WireVersion)
	w.Int(int(r.FirstRound))
	w.Int(r.EarlyRounds)
	w.Int64(NextHeight(state))
	w.Uint(state.Version.Consensus.App)
	for _, part := range [][]byte{
		[]byte(r.Sharing), []byte(r.Merge), []byte(state.ChainID), state.LastBlockID.Hash, state.AppHash,
		state.LastResultsHash, state.Validators.Hash(), state.NextValidators.Hash(), params,
	} {
		w.Bytes(part)
	}
	return sha256.Sum256(w), err
}

// Session is the part of the digest that frames carry.
func (h *Height) Session() message.Session { return message.Session(h.Digest[:len(message.Session{})]) }

// Address is that of the validator with an index.
func (h *Height) Address(index int) types.Address {
	return h.State.Validators.Validators[index].Address
}

// AddressesIn are those of a set of validators.
func (h *Height) AddressesIn(set quorum.Set) (addresses []types.Address) {
	for index := range set.Members() {
		addresses = append(addresses, h.Address(index))
	}
	return addresses
}

// CanBuild says whether this node has a last commit to propose from. After state sync it may have to fetch one.
func (h *Height) CanBuild() bool { return h.Last == nil || h.Last.Usable() }

// ProposalLimits bound what a validator may propose in a round: a whole block, or its share of one by power.
func (h *Height) ProposalLimits(proposer, round int) message.ManifestLimits {
	if round > 0 || h.FirstRound == rounds.ByLeader {
		return h.Limits.Manifest
	}
	for _, lead := range h.Leads[:min(wholeProposers, len(h.Leads))] {
		if lead == proposer {
			return h.Limits.Manifest
		}
	}
	return h.Limits.Share(h.Validators.PowerOf(proposer), h.Validators.Total())
}

// IndexOf is an address's place in a validator set, or NotValidator.
func IndexOf(validators *types.ValidatorSet, address types.Address) int {
	if address == nil {
		return NotValidator
	}
	index, _ := validators.GetByAddressMut(address)
	return int(index)
}

// AddressesOf lists a validator set's.
func AddressesOf(set *types.ValidatorSet) []string {
	addresses := make([]string, set.Size())
	for i, validator := range set.Validators {
		addresses[i] = string(validator.Address)
	}
	return addresses
}
