package consensus

import (
	"slices"
	"time"

	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/consensus/internal/assembly"
	"github.com/oortbft/oort/consensus/internal/ballots"
	"github.com/oortbft/oort/consensus/internal/catchup"
	"github.com/oortbft/oort/consensus/internal/peers"
)

// A fetcher asks peers for what this node lacks. There is no separate mode for a node that is behind: a fetched
// block simply ends the height in progress.
type fetcher struct {
	*rooms
	catchup.Fetcher
	// behindSince is when a peer was first seen past the current height.
	behindSince time.Time
	// diverged stops the node at this height, since the chain's next block does not fit its state.
	diverged bool
}

func (f *fetcher) pass() {
	f.Pass(f.height.Number)
	f.behindSince = time.Time{}
}

// isCatchingUp says whether the node is well behind. A lone peer's word counts only once it has delivered.
func (f *fetcher) isCatchingUp() bool {
	number := f.height.Number
	shows := func(p *peers.Peer) bool { return p.Source.Shows(number) }
	return !f.isHalted() && (f.peers.WitnessIsBeyond(number+catchup.Lag) || slices.ContainsFunc(f.peers.All(), shows))
}

func (f *fetcher) goal() catchup.Goal {
	h := f.height
	return catchup.Goal{
		Height:     h.Number,
		LastCommit: f.voter != nil && !h.CanBuild(),
		Frame:      h.Limits.Frame,
		Wait:       f.pace.Waits.ForPolka(0),
	}
}

// ask asks for the bodies that the round lacks, and for blocks if a peer is ahead.
func (f *fetcher) ask() {
	now, goal := f.clock.Now(), f.goal()
	if store := f.voter.Store(); store != nil && store.Wanting() {
		f.clock.WakeAt(store.Ask(f.peers.BodyLinks(), now, f.pace.Waits.RoundTrip()))
	}

	var sources []*catchup.Source
	behind := false
	for _, p := range f.peers.All() {
		recheck, err := p.Source.Stalled(goal, now)
		f.clock.WakeAt(recheck)
		if err != nil {
			p.Drop(err)
		}
		if !p.IsDropped() {
			sources = append(sources, &p.Source)
			behind = behind || p.Source.Height > goal.Height
		}
	}
	if behind && f.behindSince.IsZero() {
		f.behindSince = now
	}
	if !f.diverged && !f.isHalted() && (goal.LastCommit || (behind && !f.mayFinishAlone())) {
		f.clock.WakeAt(f.Ask(goal, sources, now))
	}
}

// mayFinishAlone gives a validator that is one height behind a moment, since what it needs is usually on its way.
func (f *fetcher) mayFinishAlone() bool {
	if f.started().IsZero() || f.peers.WitnessIsBeyond(f.height.Number+1) {
		return false
	}
	return !f.clock.Reached(f.behindSince.Add(f.pace.Waits.ForStragglers()))
}

// next returns the current height's block and its commit, if a peer has sent them and they are sound.
func (f *fetcher) next() (*assembly.Block, *types.ExtendedCommit) {
	h := f.height
	if f.diverged || f.isHalted() {
		return nil, nil
	}
	if h.Last != nil {
		if commit, lie := f.LastCommit(h.Last.Commit); !f.punish(lie) && commit != nil {
			h.Last.Extended, h.Last.Signers = commit, ballots.SignersOf(commit)
			f.clock.WakeAt(f.clock.Now())
		}
	}
	if !f.Has(h.Number) {
		return nil, nil
	}
	f.clock.WakeAt(f.clock.Now()) // whatever it turns out to be, the voter has been held back for it
	block, commit, lie := f.Next(h.Box)
	if f.punish(lie) || block == nil {
		return nil, nil
	}
	if err := f.app.Validate(h, block.Block); err != nil {
		f.diverged = true
		f.report.SetTrouble(describeDivergence(h.State, block.AppHash, block.LastResultsHash, err))
		return nil, nil
	}
	return block, commit
}

func (f *fetcher) punish(lie *catchup.Lie) bool {
	if lie == nil {
		return false
	}
	if p := f.peers.Find(lie.From.Peer); p != nil {
		p.Drop(lie.Reason)
	}
	return true
}
