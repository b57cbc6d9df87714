package testnet

import (
	"errors"
	"fmt"
	"slices"

	"github.com/oortbft/oort/protocol/quorum"
	"github.com/oortbft/oort/testnet/internal/disk"
	"github.com/oortbft/oort/testnet/internal/homes"
)

// A Rehearsal follows faults on paper, to find one that could not be carried out after those before it.
type Rehearsal struct{ down, appDown, full quorum.Set }

// Try takes the next fault.
func (r *Rehearsal) Try(f Fault) error {
	nodes := quorum.SetOf(f.nodes...)
	switch f.verb {
	case Pause, Resume:
		return requireUp(nodes.Intersect(r.down.Union(r.full)), "")
	case pauseApp, resumeApp:
		return requireUp(nodes.Intersect(r.appDown.Union(r.full)), "the application of ")
	case Kill, loseLog:
		r.down = r.down.Union(nodes)
	case killApp, powerCut, loseData:
		r.down, r.appDown = r.down.Union(nodes), r.appDown.Union(nodes)
	case fillDisk:
		r.full = r.full.Union(nodes)
	case freeDisk:
		r.full = r.full.Minus(nodes)
	}
	if f.starts() {
		r.down, r.appDown = r.down.Minus(nodes), r.appDown.Minus(nodes)
	}
	return nil
}

func requireUp(down quorum.Set, whose string) error {
	for index := range down.Members() {
		return fmt.Errorf(`%s%s is down: "restart %d" starts it, or "free-disk %[3]d" if its disk is full`, whose,
			homes.Name(index), index)
	}
	return nil
}

// Allows says why a network of this kind cannot take the fault, if it cannot.
func (s Spec) Allows(f Fault) error {
	ownApps := s.AppCommand != "" || len(s.Apps) == 0 || isBuiltIn(s.Apps[0])
	switch {
	case slices.Contains([]Verb{killApp, pauseApp, resumeApp, slowApp}, f.verb) && s.AppCommand == "":
		return errors.New("the testnet must run the application itself: give it --app-cmd")
	case (f.verb == loseData || f.verb == stateSync) && !ownApps:
		return errors.New("the application's data must go too, so the testnet must run it: give it --app-cmd")
	case f.verb == upgrade && s.UpgradeTo == "":
		return errors.New("name the other program with --upgrade-to")
	case f.verb == setPower && s.PowerCommand == "" && !s.RunsKV():
		return errors.New("only kv's transaction for that is known: give --power-cmd to make your application's")
	case f.needsDisk() && !disk.Supported:
		return errors.New("disk faults need Linux, on amd64 or arm64")
	}
	for _, index := range f.nodes {
		if f.needsDisk() && !s.prepares(index, Fault.needsDisk) ||
			f.needsFaultyNode() && !s.prepares(index, Fault.needsFaultyNode) {
			return errors.New(`the nodes are not prepared for that: start the testnet with "up --all-faults"`)
		}
	}
	return nil
}

// RunsKV says whether the application is the built-in kv.
func (s Spec) RunsKV() bool {
	return s.AppCommand == "" && (len(s.Apps) == 0 || s.Apps[0] == DefaultApp)
}

// prepares says whether a node must be ready for faults of a kind. A clock falls behind by the others' going ahead.
func (s Spec) prepares(index int, kind func(Fault) bool) bool {
	return s.Lab || slices.ContainsFunc(s.Planned, func(f Fault) bool {
		return kind(f) && (f.verb == clockBehind || slices.Contains(f.nodes, index))
	})
}

func (f Fault) needsDisk() bool {
	return slices.Contains([]Verb{slowDisk, fillDisk, freeDisk, powerCut}, f.verb)
}

func (f Fault) needsFaultyNode() bool {
	return slices.Contains([]Verb{clockAhead, clockBehind, hostile, honest}, f.verb)
}

func (f Fault) starts() bool {
	return slices.Contains([]Verb{Restart, freeDisk, upgrade, stateSync}, f.verb)
}

// Forgetful lists the nodes that the fault robs of what they knew of the height in progress.
func (f Fault) Forgetful() []int {
	if f.verb == loseLog || f.verb == loseData || f.verb == stateSync {
		return f.nodes
	}
	return nil
}

// Empowers returns the nodes whose voting power the fault sets, if any, and that power.
func (f Fault) Empowers() (nodes []int, power int64) {
	if f.verb == setPower {
		return f.nodes, f.power
	}
	return nil, 0
}
