package testnet

import (
	"fmt"
	"time"
)

// A Condition is what has been done to a node, apart from its process and its links.
type Condition struct {
	// App is the state of an application that the testnet started, and otherwise empty.
	App       State         `json:"app,omitempty"`
	AppDelay  time.Duration `json:"app_delay,omitempty"`
	DiskDelay time.Duration `json:"disk_delay,omitempty"`
	DiskFull  bool          `json:"disk_full,omitempty"`
	// Clock is how far the node's clock is ahead.
	Clock    time.Duration `json:"clock,omitempty"`
	Hostile  string        `json:"hostile,omitempty"`
	Upgraded bool          `json:"upgraded,omitempty"`
}

// Works says that nothing stops a running node from keeping up with the chain.
func (c Condition) Works() bool { return !c.DiskFull && (c.App == "" || c.App == Running) }

// An activeFault is one fault in force, and the words before a node's number that end it.
type activeFault struct{ description, repair string }

func (c Condition) inForce() (all []activeFault) {
	add := func(has bool, description string, repair Verb, value string) {
		if has {
			all = append(all, activeFault{description, string(repair) + value})
		}
	}
	add(c.Hostile != "", "hostile: "+c.Hostile, honest, "")
	add(c.Clock > 0, "clock "+c.Clock.String()+" ahead", clockAhead, " 0s")
	add(c.Clock < 0, "clock "+(-c.Clock).String()+" behind", clockAhead, " 0s")
	add(c.DiskDelay > 0, "disk +"+c.DiskDelay.String(), slowDisk, " 0s")
	add(c.AppDelay > 0, "app +"+c.AppDelay.String(), slowApp, " 0s")
	add(c.App == Paused, "app paused", resumeApp, "")
	add(c.DiskFull, "disk full", freeDisk, "")
	add(!c.DiskFull && c.App == Killed, "app killed", Restart, "")
	return all
}

// Faults describes those in force.
func (c Condition) Faults() (descriptions []string) {
	for _, a := range c.inForce() {
		descriptions = append(descriptions, a.description)
	}
	if c.App == Crashed {
		descriptions = append(descriptions, "app crashed")
	}
	return descriptions
}

// Repairs lists the faults that put the node of this number right, unless it has crashed.
func (n Node) Repairs(index int) (faults []string) {
	for _, a := range n.Condition.inForce() {
		faults = append(faults, fmt.Sprint(a.repair, " ", index))
	}
	switch {
	case n.Condition.DiskFull || n.Condition.App == Killed: // repaired by a restart
	case n.State == Paused:
		faults = append(faults, fmt.Sprint(Resume, " ", index))
	case n.State == Killed:
		faults = append(faults, fmt.Sprint(Restart, " ", index))
	}
	return faults
}
