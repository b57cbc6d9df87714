package enginesim

import (
	"bytes"
	"fmt"
	"math"
	"slices"
	"time"

	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/internal/link"
	"github.com/oortbft/oort/internal/message"
	"github.com/oortbft/oort/protocol/quorum"
)

// A trick is one way to misbehave.
type trick uint

const (
	garbling        trick = 1 << iota // changes or drops protocol messages, shares included, for each peer apart
	withholding                       // keeps back manifests and bodies
	poisoning                         // proposes what the application rejects
	forgedProposals                   // proposes bad commits, evidence and sizes
	badStamps                         // precommits with old or far-future times
	doubleSigning
	badExtensions
	falseBlocks // lies to those who catch up, or stalls
	replaying   // repeats frames of other heights and chains
	flooding
	abstaining // sends no prevote or precommit
	smudging   // sends sketches and patches that do not give its manifest, and asks for patches at random

	// See strategies.go.
	dawdling        // proposes as late as patience allows
	creeping        // proposes a little late
	lagging         // proposes just too late, so that the votes on its proposal split
	hiding          // proposes very late to some
	twoFaced        // proposes something else to some
	idling          // stays linked, and says nothing but its height
	quitting        // gives every round up at once
	bloating        // sends a sketch of as many transactions as a block may have
	signingLate     // precommits a little late
	snubbing        // gives some no precommit
	restamping      // gives each peer its precommit with another time
	sowing          // gossips another transaction to each peer
	rotating        // restamps and sows for one peer a height, in turn
	haunting        // names transactions that do not exist
	hoggingWithOne  // proposes one transaction of nearly a block
	hoggingWithMany // proposes a block of its own transactions
	overstating     // declares far too much gas
	allTricks       = overstating<<1 - 1
)

// An adversary runs an honest core and rewrites what it sends, so that its lies are plausible.
type adversary struct {
	machine *machine
	world   *world
	tricks  trick
	// rarity is how seldom it uses a trick that it knows: one time in so many.
	rarity int
	// turn is added to the height, so that the members of a coalition can take turns.
	turn int64
	// A test can keep its core from speaking, or from hearing, and act in its place.
	mute, deaf bool

	forged       map[message.Hash]forgery // by the hash of the real manifest
	lastSwap     forgery
	lastHeard    message.Hash // another validator's manifest
	lag          time.Duration
	laggedAt     int64
	bloatedAt    map[*machine]int64
	lastPrevoted types.BlockID // by another validator
	heard        [][]byte
	proposedIn   [2]int64                 // a height, and the round last signed in
	junk         map[types.TxKey]types.Tx // of its last proposal, which its mempool passes off as pending
	private      int
	sownAt       map[*machine]int64
}

func (w *world) corrupt(m *machine, tricks trick, rarity int) {
	if m.faulty, m.config.SpareBytes = true, math.MaxInt; tricks&smudging != 0 { // it forges only whole manifests
		m.config.SpareBytes = 1
	}
	m.adversary = &adversary{machine: m, world: w, tricks: tricks, rarity: rarity, forged: map[message.Hash]forgery{}}
}

func (a *adversary) tries(t trick) bool { return a.tricks&t != 0 && a.world.oneIn(a.rarity) }

// spoil adds transactions that no mempool has.
func (a *adversary) spoil(txs [][]byte) [][]byte {
	a.private++
	if a.tricks&(withholding|forgedProposals) != 0 {
		txs = append(txs, fmt.Appendf(nil, "private %d %d", a.machine.id, a.private))
	}
	if a.tries(poisoning) {
		txs = slices.Insert(txs, a.world.random.IntN(len(txs)+1), fmt.Appendf(nil, "%s %d", poisonPrefix, a.private))
	}
	return txs
}

func (a *adversary) overhear(frame []byte) []byte {
	a.heard = append(a.heard, frame)
	if len(a.heard) > 64 {
		a.heard = a.heard[1:]
	}
	decoded, _ := message.Decode(frame)
	batch, _ := decoded.(message.Batch)
	for _, item := range batch.Items {
		if prevote, ok := item.(message.Prevote); ok {
			a.lastPrevoted = prevote.BlockID
		} else if message.Proposes(item) && a.tricks&smudging != 0 {
			a.lastHeard = message.ManifestHash(item)
		}
	}
	if a.lastSwap.manifest == nil {
		return frame
	}
	return bytes.ReplaceAll(frame, a.lastSwap.hash[:], a.lastSwap.real[:])
}

func (a *adversary) intercept(e *end, lane link.Lane, frame []byte) {
	send := func(m message.Message) { e.transmit(lane, message.Encode(m)) }
	decoded, _ := message.Decode(frame)
	if _, isStatus := decoded.(message.Status); a.mute || (a.tricks&idling != 0 && !isStatus) {
		return
	}
	switch m := decoded.(type) {
	case message.Status:
		a.sow(e, m.Height)
		if a.tries(falseBlocks) && a.world.oneIn(4) {
			m.Height += pick[int64](a.world, 1, 2, 1000)
		}
		if a.tries(garbling) {
			m.GivenUp += pick[int32](a.world, 1, 2, 1000)
		}
		if a.tricks&quitting != 0 {
			m.GivenUp = m.Round + 1
		}
		send(m)
		a.bloat(e, m)
	case message.Batch:
		a.aim(e, lane, a.rewriteBatch(m))
		if a.tries(flooding) {
			a.flood(send, m)
		}
		if a.tries(replaying) && a.world.oneIn(4) {
			a.replay(e, m)
		}
	case message.Precommit:
		for _, precommit := range a.rewritePrecommit(a.restamp(m, e)) {
			if wait := a.precommitDelay(e, m.Height); wait > 0 {
				a.world.after(wait, func() { send(precommit) })
			} else if wait == 0 {
				send(precommit)
			}
		}
	case message.WantPatch:
		if a.tries(smudging) {
			m.Signatures, m.Txs = quorum.SetOf(a.world.random.IntN(9)), quorum.SetOf(0, a.world.random.IntN(9))
		}
		send(m)
	case message.Bodies:
		if len(m.Bodies) > 0 && a.tries(smudging) {
			m.Bodies[0] = a.garble(m.Bodies[0])
		}
		if !a.tries(withholding) {
			send(m)
		} else if a.world.oneIn(2) {
			send(message.Bodies{Bodies: [][]byte{[]byte("not what was asked for")}})
		}
	case message.Blocks:
		if !a.tries(falseBlocks) {
			send(m)
		} else if !a.world.oneIn(6) {
			send(a.falsify(m))
		}
	default:
		e.transmit(lane, frame)
	}
}

func (a *adversary) rewriteBatch(batch message.Batch) message.Batch {
	var items []message.Item
	for _, item := range batch.Items {
		switch item := item.(type) {
		case message.Proposal:
			item.Manifest = a.forge(item.Manifest, batch.Height)
			if a.tries(withholding) {
				item.Bodies = nil
				if a.world.oneIn(2) {
					continue
				}
			}
			items = append(items, item)
		case message.Sketch:
			items = append(items, a.smudge(item))
		case message.Agreement:
			if a.lastSwap.manifest != nil {
				item = bytes.ReplaceAll(item, a.lastSwap.real[:], a.lastSwap.hash[:])
			}
			if !a.tries(garbling) {
				items = append(items, item)
			} else if !a.world.oneIn(3) {
				items = append(items, message.Agreement(a.garble(item)))
			}
		case message.Prevote:
			items = append(items, a.rewritePrevote(item, batch)...)
		}
	}
	batch.Items = items
	return batch
}

// smudge may also pass the sketch off as another validator's.
func (a *adversary) smudge(sketch message.Sketch) message.Sketch {
	if !a.tries(smudging) {
		return sketch
	}
	switch a.world.random.IntN(4) {
	case 0:
		sketch.Hash = a.lastHeard
	case 1:
		sketch.Patch = a.garble(sketch.Patch)
	default:
		sketch.Outline = a.garble(sketch.Outline)
	}
	return sketch
}

func (a *adversary) rewritePrevote(prevote message.Prevote, in message.Batch) []message.Item {
	if a.tries(abstaining) {
		return nil
	}
	if !a.tries(doubleSigning) {
		return []message.Item{prevote}
	}
	other := prevote
	other.BlockID.Hash = a.garble(prevote.BlockID.Hash)
	if a.lastPrevoted.IsComplete() && a.world.oneIn(2) {
		other.BlockID = a.lastPrevoted // it may complete a polka that only this peer sees
	}
	vote := &cmtproto.Vote{Type: cmtproto.PrevoteType, Height: in.Height, Round: in.Round, BlockID: other.BlockID.ToProto(), Timestamp: other.Signature.Timestamp}
	other.Signature.Signature = must(a.machine.key.Sign(types.VoteSignBytes(chainID, vote)))
	return pick(a.world, []message.Item{prevote, other}, []message.Item{other, prevote}, []message.Item{other})
}

// garble flips a bit, most often near the end, where a message's values are.
func (a *adversary) garble(data []byte) []byte {
	data = slices.Clone(data)
	if len(data) > 0 {
		at := max(a.world.random.IntN(len(data)), a.world.random.IntN(len(data)))
		data[at] ^= 1 << a.world.random.IntN(pick(a.world, 2, 8))
	}
	return data
}

func (a *adversary) flood(send func(message.Message), like message.Batch) {
	flood := message.Batch{Height: like.Height + pick[int64](a.world, 0, 0, 0, 0, 0, 0, 1, 1<<40), Session: like.Session, Round: like.Round}
	for range 20 {
		for _, item := range like.Items {
			if agreement, ok := item.(message.Agreement); ok && len(agreement) < 64 && len(flood.Items) < 200 {
				flood.Items = append(flood.Items, message.Agreement(a.garble(a.garble(agreement))))
			}
		}
	}
	send(flood)
}

// replay sends a frame that it once heard, as it was or dressed for the current height.
func (a *adversary) replay(e *end, current message.Batch) {
	if len(a.heard) == 0 {
		return
	}
	old, _ := message.Decode(pick(a.world, a.heard...))
	switch m := old.(type) {
	case message.Batch:
		m.Height = current.Height
		if a.world.oneIn(2) {
			m.Session, m.Round = current.Session, current.Round
		}
		e.transmit(link.Bulk, message.Encode(m))
	case message.Precommit:
		if a.world.oneIn(2) {
			m.Height = current.Height
		}
		e.transmit(link.Bulk, message.Encode(m))
	}
}

func (a *adversary) rewritePrecommit(p message.Precommit) []message.Precommit {
	if a.tries(abstaining) {
		return nil
	}
	if a.tries(badStamps) {
		p.Signature.Timestamp = pick(a.world, genesisTime.Add(-time.Hour), genesisTime, a.world.now.AddDate(100, 0, 0))
		p = a.sign(p, chainID)
	}
	if a.tries(replaying) && a.world.oneIn(4) {
		return []message.Precommit{a.sign(p, "another-chain")}
	}
	if !a.tries(doubleSigning) {
		return []message.Precommit{p}
	}
	other := p
	other.BlockID.Hash = a.garble(p.BlockID.Hash)
	other = a.sign(other, chainID)
	return pick(a.world, []message.Precommit{p, other}, []message.Precommit{other, p}, []message.Precommit{other})
}
