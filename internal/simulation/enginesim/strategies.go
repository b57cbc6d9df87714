package enginesim

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"slices"
	"time"

	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/internal/link"
	"github.com/oortbft/oort/internal/message"
	"github.com/oortbft/oort/protocol/quorum"
)

// The tricks here break no rule that anybody can prove. They aim at speed and at block space.

// junkPrefix marks the transactions that only an adversary proposes.
var junkPrefix = []byte("junk")

// phantoms is how many transactions that do not exist a manifest names.
const phantoms = 2000

// isVictim picks honest validators that are fewer than a witness, and that the rest cannot do without.
func (a *adversary) isVictim(m *machine) bool {
	var total, before int64
	for i, power := range a.world.powers {
		if total += power; i < m.id && i != a.machine.id {
			before += power
		}
	}
	return m.id < len(a.world.powers) && before+a.world.powers[m.id] <= (total-1)/3
}

// uses is tries for a choice that must be the same all through a height.
func (a *adversary) uses(t trick, height int64) bool {
	return a.tricks&t != 0 && sha256.Sum256(fmt.Append(nil, t, height))[0]%byte(a.rarity) == 0
}

// hog puts junk in place of a proposal.
func (a *adversary) hog(txs [][]byte, height, room int64) [][]byte {
	junk := func(size int64) []byte {
		a.private++
		tx := fmt.Appendf(nil, "%s %d %d", junkPrefix, a.machine.id, a.private)
		tx = append(tx, make([]byte, max(0, int(size)-len(tx)))...)
		a.junk[types.Tx(tx).Key()] = tx
		return tx
	}
	room, a.junk = min(room, loadTxs*(loadTxBytes+2)), map[types.TxKey]types.Tx{}
	switch {
	case a.uses(hoggingWithOne, height):
		return [][]byte{junk(room * 9 / 10)}
	case a.uses(hoggingWithMany, height):
		txs = nil
		for range room / (loadTxBytes + 2) {
			txs = append(txs, junk(loadTxBytes))
		}
	}
	return txs
}

// slant changes what a manifest says of things that nobody can check, and says whether it has.
func (a *adversary) slant(manifest *message.Manifest, height int64) (changed bool) {
	if a.uses(slandering, height) {
		manifest.Charges = slices.Repeat([]byte{0xff}, len(manifest.Charges))
		validators := must(a.machine.states.LoadValidators(height))
		if self, _ := validators.GetByAddress(a.machine.address); self >= 0 && len(manifest.Charges) >= message.ChargeBytes*int(self+1) {
			clear(manifest.Charges[message.ChargeBytes*self:][:message.ChargeBytes])
		}
		manifest.Ranking, changed = manifest.Charges, true
	}
	if a.uses(haunting, height) {
		for i := range phantoms {
			manifest.Txs = append(manifest.Txs, message.TxRef{Hash: sha256.Sum256(fmt.Append(nil, height, i)), Size: 1})
		}
		changed = true
	}
	return changed
}

// slander has a vote blame one other member, and leave it out if a quorum remains.
func (a *adversary) slander(vector message.Vector, height int64) message.Vector {
	if !a.uses(slandering, height) {
		return vector
	}
	validators := must(a.machine.states.LoadValidators(height))
	self, _ := validators.GetByAddress(a.machine.address)
	members := slices.Collect(vector.Members.Members())
	at := slices.IndexFunc(members, func(i int) bool { return i != int(self) })
	if at >= 0 {
		vector.HeldUpBy, vector.Waited = quorum.SetOf(members[at]), time.Second
		vector.Choice = a.misname(vector.Choice, height, members[at])
	}
	return vector
}

// aim sends a batch's proposal as the strategies have it, and returns the rest.
func (a *adversary) aim(e *end, lane link.Lane, batch message.Batch) message.Batch {
	at := slices.IndexFunc(batch.Items, message.Proposes)
	if at < 0 {
		return batch
	}
	w, victim, height := a.world, a.isVictim(e.remote), batch.Height
	var wait time.Duration
	switch {
	case victim && a.uses(hiding, height):
		wait = 95 * w.delay
	case victim && a.uses(twoFaced, height) && a.tricks&smudging == 0:
		proposal, _ := batch.Items[at].(message.Proposal)
		manifest := decodeManifest(proposal.Manifest)
		private := fmt.Appendf(nil, "%s for some %d", junkPrefix, height)
		manifest.Txs, manifest.Awaited = []message.TxRef{{Hash: sha256.Sum256(private), Size: len(private)}}, 0
		batch.Items[at] = message.Proposal{Manifest: manifest.Encode(), Bodies: [][]byte{private}}
		return batch
	case victim && a.uses(lagging, height):
		wait = w.delay * 9 / 10 // before the others' votes give it away
	case a.uses(dawdling, height):
		wait = pick(w, 25*w.delay, 25*w.delay, 28*w.delay) // about as long as patience lasts
	case a.uses(creeping, height):
		wait = w.delay * 4 / 10 // too little to be ranked late
	default:
		return batch
	}
	late := batch
	late.Items = []message.Item{batch.Items[at]}
	w.after(wait, func() { e.transmit(lane, message.Encode(late)) })
	batch.Items = slices.Delete(batch.Items, at, at+1)
	return batch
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
		if e.remote.submit(tx); e.remote.up() {
			e.remote.mempool.blame(tx.Key(), a.machine.address)
		}
	})
}

// precommitDelay is how long a precommit is kept back, or negative for good.
func (a *adversary) precommitDelay(e *end, height int64) time.Duration {
	switch {
	case a.uses(signingLate, height):
		return a.world.delay * 4 / 10 // just soon enough to be waited for
	case a.uses(snubbing, height) && a.isVictim(e.remote):
		return -1
	}
	return 0
}

func isJunk(tx types.Tx) bool { return bytes.HasPrefix(tx, junkPrefix) }
