package enginesim

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"slices"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/consensus"
	"github.com/oortbft/oort/internal/link"
	"github.com/oortbft/oort/internal/message"
	"github.com/oortbft/oort/internal/wire"
)

// The tricks here break no rule that anybody can prove. They aim at speed and at block space.

// junkPrefix marks the transactions that only an adversary proposes.
var junkPrefix = []byte("junk")

// A manifest names so many transactions that do not exist, and a bloated sketch so many.
const (
	phantoms   = 2000
	bloatedTxs = 2000
)

// isVictim picks honest validators that are fewer than a witness, and that the rest cannot do without.
func (a *adversary) isVictim(m *machine) bool {
	var total, before int64
	for i, power := range a.world.powers {
		total += power
		if i < m.id && !a.world.machines[i].faulty {
			before += power
		}
	}
	return m.id < len(a.world.powers) && before+a.world.powers[m.id] <= (total-1)/3
}

// uses is tries for a choice that must be the same all through a height.
func (a *adversary) uses(t trick, height int64) bool {
	return a.tricks&t != 0 && (height+a.turn)%int64(a.rarity) == 0
}

// hog puts junk in place of a proposal.
func (a *adversary) hog(txs [][]byte, height, room int64) [][]byte {
	junk := func(size int64) []byte {
		a.private++
		tx := binary.AppendUvarint(append(slices.Clone(junkPrefix), byte(a.machine.id)), uint64(a.private))
		tx = append(tx, make([]byte, max(0, int(size)-len(tx)))...)
		a.junk[types.Tx(tx).Key()] = tx
		return tx
	}
	room, a.junk = min(room, loadTxs*(loadTxBytes+2)), map[types.TxKey]types.Tx{}
	switch {
	case a.uses(hoggingWithOne, height):
		return [][]byte{junk(room * 9 / 10)}
	case a.uses(hoggingWithMany, height):
		size := min(room-2, loadTxBytes)
		txs = nil
		for range room / max(2, size+2) {
			txs = append(txs, junk(size))
		}
	}
	return txs
}

// slant adds what nobody can disprove to a manifest, and says whether it has.
func (a *adversary) slant(manifest *message.Manifest, height int64) (changed bool) {
	if !a.uses(haunting, height) {
		return false
	}
	for i := range min(phantoms, a.limitsAt(height).Txs/2) {
		manifest.Txs = append(manifest.Txs, message.TxRef{Hash: sha256.Sum256(fmt.Append(nil, height, i)), Size: 1})
	}
	return true
}

// limitsAt are about those that the others hold its proposal in round 0 to.
func (a *adversary) limitsAt(height int64) message.ManifestLimits {
	m := a.machine
	state := must(m.states.Load())
	room := state.ConsensusParams.Block.MaxBytes
	if room < 0 {
		room = types.MaxBlockSizeBytes
	}
	room = types.MaxDataBytesNoEvidence(room, state.Validators.Size())
	_, self := state.Validators.GetByAddress(m.address)
	leads := bytes.Equal(m.core.Status().Lead, m.address) && m.core.Status().Height == height
	if m.config.FirstRound == byAgreement && self != nil && !leads {
		room = room * self.VotingPower / state.Validators.TotalVotingPower()
	}
	return message.ManifestLimits{Txs: int(room)}
}

// roomAt is the most that it can propose and still be listed.
func (a *adversary) roomAt(request *abci.RequestPrepareProposal) int64 {
	if a.tricks&(hoggingWithOne|hoggingWithMany) == 0 {
		return request.MaxTxBytes
	}
	// Its own mempool shows whether it may propose a whole block.
	shown := types.ComputeProtoSizeForTxs(types.ToTxs(request.Txs))
	return min(request.MaxTxBytes, max(shown, int64(a.limitsAt(request.Height).Txs)))
}

// bloat sends a sketch that would be costly to read, once a height, whether or not it has a turn.
func (a *adversary) bloat(e *end, status message.Status) {
	if !a.uses(bloating, status.Height) || a.bloatedAt[e.remote] == status.Height {
		return
	}
	set(&a.bloatedAt, e.remote, status.Height)
	const idBytes = 3
	count := min(bloatedTxs, a.world.params.Block.MaxBytes/2)
	var outline wire.Writer
	outline.Bytes(message.Manifest{}.Encode())
	outline.Int(0) // signatures
	outline.Int(idBytes)
	outline.Int64(count)
	for i := range count {
		outline.Fixed([]byte{byte(i), byte(i >> 8), byte(i >> 16)})
	}
	outline.Fixed([]byte{0, 0})
	sketch := message.Sketch{Hash: sha256.Sum256(a.machine.address), Outline: outline, Patch: []byte{0}}
	batch := message.Batch{Height: status.Height, Session: status.Session, Items: []message.Item{sketch}}
	e.transmit(link.Bulk, message.Encode(batch))
}

// aim sends a batch, and one that has the proposal as the strategies have it.
func (a *adversary) aim(e *end, lane link.Lane, batch message.Batch) {
	w, victim, height := a.world, a.isVictim(e.remote), batch.Height
	at := slices.IndexFunc(batch.Items, message.Proposes)
	roundTrip := w.network.roundTrip(a.machine, e.remote)
	var wait time.Duration
	switch {
	case at < 0:
	case victim && a.uses(hiding, height):
		wait = 50 * roundTrip
	case victim && a.uses(twoFaced, height) && a.tricks&smudging == 0:
		proposeOther(batch, at)
	case a.uses(lagging, height):
		wait = a.lagAt(height, roundTrip)
	case a.uses(dawdling, height) && a.machine.config.FirstRound == byLeader:
		wait = max(0, 280*time.Millisecond-roundTrip)
	case a.uses(dawdling, height):
		wait = roundTrip * 9 / 10
	case a.uses(creeping, height):
		wait = roundTrip / 5
	}
	frame := message.Encode(batch)
	if wait == 0 {
		e.transmit(lane, frame)
	} else {
		w.after(wait, func() { e.transmit(lane, frame) })
	}
}

// lagAt searches for the delay at which some have the proposal in time for their votes, and others have not: later if
// the last was chosen, and otherwise sooner.
func (a *adversary) lagAt(height int64, roundTrip time.Duration) time.Duration {
	decisions := a.world.checker.decisions
	if a.laggedAt == height || len(decisions) == 0 {
		return a.lag
	}
	wasChosen := slices.ContainsFunc(decisions[len(decisions)-1].Proposals, func(p consensus.ProposalOutcome) bool {
		return p.Chosen && bytes.Equal(p.Validator, a.machine.address)
	})
	step := a.world.upTo(roundTrip / 4)
	if !wasChosen {
		step = -step
	}
	a.lag, a.laggedAt = min(max(0, a.lag+step), 4*roundTrip), height
	return a.lag
}

// proposeOther puts a proposal that is as valid in the place of a batch's, and has the ACS's messages name it.
func proposeOther(batch message.Batch, at int) {
	proposal, _ := batch.Items[at].(message.Proposal)
	manifest := decodeManifest(proposal.Manifest)
	manifest.Txs, manifest.Awaited, manifest.Unlisted = nil, 0, false
	manifest.History++
	other := message.Proposal{Manifest: manifest.Encode()}
	batch.Items[at] = other
	realHash, otherHash := message.ManifestHash(proposal), message.ManifestHash(other)
	for i, item := range batch.Items {
		if agreement, ok := item.(message.Agreement); ok {
			batch.Items[i] = message.Agreement(bytes.ReplaceAll(agreement, realHash[:], otherHash[:]))
		}
	}
}

func (a *adversary) singlesOut(t trick, e *end, height int64) bool {
	return a.uses(t, height) && (a.tricks&rotating == 0 || height%int64(len(a.world.powers)) == int64(e.remote.id))
}

// restamp leaves no two peers with the same signature, so that none can fill it into another's sketch.
func (a *adversary) restamp(p message.Precommit, e *end) message.Precommit {
	if !a.singlesOut(restamping, e, p.Height) {
		return p
	}
	p.Signature.Timestamp = p.Signature.Timestamp.Add(time.Duration(1 + e.remote.id))
	return a.sign(p, chainID)
}

// sow gives a peer an ordinary transaction that it takes for spread, and that nobody else has.
func (a *adversary) sow(e *end, height int64) {
	if !a.singlesOut(sowing, e, height) || a.sownAt[e.remote] == height {
		return
	}
	var tx types.Tx
	for set(&a.sownAt, e.remote, height); tx == nil || tx.Key()[0]%2 != 0; a.private++ {
		tx = fmt.Appendf(nil, "tx from %02d %0*d", a.machine.id, loadTxBytes-11, a.private)
	}
	a.world.after(a.world.delay, func() {
		e.remote.submit(tx)
		if e.remote.up() {
			e.remote.mempool.blame(tx.Key(), a.machine.address)
		}
	})
}

// precommitDelay is how long a precommit is kept back, or negative for good.
func (a *adversary) precommitDelay(e *end, height int64) time.Duration {
	switch {
	case a.uses(signingLate, height):
		return a.world.network.delay(a.machine, e.remote) / 4 // just soon enough to be waited for
	case a.uses(snubbing, height) && a.isVictim(e.remote):
		return -1
	}
	return 0
}

func isJunk(tx types.Tx) bool { return bytes.HasPrefix(tx, junkPrefix) }
