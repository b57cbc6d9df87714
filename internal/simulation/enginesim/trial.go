package enginesim

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/internal/message"
)

const (
	// A block of the harm runs has room for loadTxs transactions of loadTxBytes, in bytes and in gas.
	loadTxs     = 50
	loadTxBytes = 100
	// warmUp is how many heights of a trial are not measured.
	warmUp = 10
)

// A trial is a busy network, to be run with its last validators hostile, and again with those down.
type trial struct {
	setup
	// links may be nil.
	links   func(*world)
	hostile int
	heights int
	// load is called at each height. If it is nil, every mempool is kept at three blocks of the harm runs.
	load func(*world)
}

// withRoom gives a block room for so many bytes of transactions, and the gas of as many in the harm runs.
func withRoom(s setup, room int64) setup {
	params := *s.params
	params.Evidence.MaxBytes, params.Block.MaxGas = 0, room/(loadTxBytes+2)*txGas
	params.Block.MaxBytes = room + types.MaxOverheadForBlock + types.MaxHeaderBytes + types.MaxCommitBytes(len(s.powers))
	s.params = &params
	return s
}

// An outcome is the part of a trial's chain that counts.
type outcome struct {
	*world
	blocks  []*types.Block
	seconds float64
	// slowed has what each honest node has last said of being slowed, if anything.
	slowed map[*machine]string
}

// run leaves the hostile validators down if there is no strategy.
func (t trial) run(hostile *strategy) (outcome, error) {
	w := newWorld(1, t.setup, nil)
	defer w.close()
	w.checker.lenient, w.checker.brief = true, true
	if t.links != nil {
		t.links(w)
	}
	for i, m := range w.machines[len(t.powers)-t.hostile : len(t.powers)] {
		m.faulty = true
		if hostile != nil {
			w.corrupt(m, hostile.tricks, hostile.rarity)
			m.adversary.turn = int64(i)
		}
	}
	for _, m := range w.machines {
		if !m.faulty || hostile != nil {
			m.start()
		}
	}

	load, start := t.load, w.now
	if load == nil {
		load = newFullLoad()
	}
	slowed := map[*machine]string{}
	for height := 1; height <= warmUp+t.heights; height++ {
		load(w)
		if !w.runUntil(time.Minute, func() bool { return len(w.checker.chain) >= height }) {
			return outcome{}, errors.Join(fmt.Errorf("no block %d", height), w.checker.violation)
		}
		if height == warmUp {
			start = w.now
		}
		for _, m := range w.honest() {
			if said := m.core.Status().Slowed; said != "" {
				slowed[m] = said
			}
		}
	}
	return outcome{w, w.checker.chain[warmUp:], w.now.Sub(start).Seconds(), slowed}, nil
}

func newFullLoad() func(*world) {
	offered := 0
	return func(w *world) {
		for w.machines[0].mempool.Size() < 3*loadTxs {
			txs := types.Txs{fmt.Appendf(nil, "tx %0*d", loadTxBytes-3, offered)}
			keys := keysOf(txs)
			offered++
			for _, m := range w.machines {
				m.submitAll(txs, keys)
			}
		}
	}
}

func (o outcome) blockRate() float64 { return float64(len(o.blocks)) / o.seconds }

// junkShare is the part of the blocks' capacity that the hostile validators' own transactions took.
func (o outcome) junkShare() float64 {
	var junk int64
	for _, block := range o.blocks {
		for _, tx := range block.Txs {
			if isJunk(tx) {
				junk += message.SizeInBlock(len(tx))
			}
		}
	}
	room := types.MaxDataBytesNoEvidence(o.params.Block.MaxBytes, len(o.powers))
	return float64(junk) / float64(room) / float64(len(o.blocks))
}

// attendance is the share of the commits that have a machine's signature.
func (o outcome) attendance(m *machine) float64 {
	signed := 0
	for _, block := range o.blocks {
		if hasSigned(m, block.LastCommit) {
			signed++
		}
	}
	return float64(signed) / float64(len(o.blocks))
}

func hasSigned(m *machine, commit *types.Commit) bool {
	return slices.ContainsFunc(commit.Signatures, func(signature types.CommitSig) bool {
		return slices.Equal(signature.ValidatorAddress, m.address)
	})
}

func (o outcome) leastAttendance() float64 {
	least := 1.0
	for _, m := range o.honest() {
		least = min(least, o.attendance(m))
	}
	return least
}
