package testnet

import (
	"fmt"
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"
)

// A Verb is a kind of fault, or of repair.
type Verb string

// The verbs. The command line, scenario files and the dashboard all spell faults the same way.
const (
	Partition Verb = "partition"
	Cut       Verb = "cut"
	Heal      Verb = "heal"
	Kill      Verb = "kill"
	Restart   Verb = "restart"
	Pause     Verb = "pause"
	Resume    Verb = "resume"
	Delay     Verb = "delay"
	Jitter    Verb = "jitter"
	Bandwidth Verb = "bandwidth"

	reset       Verb = "reset"
	setOutage   Verb = "outage"
	killApp     Verb = "kill-app"
	pauseApp    Verb = "pause-app"
	resumeApp   Verb = "resume-app"
	slowApp     Verb = "slow-app"
	slowDisk    Verb = "slow-disk"
	fillDisk    Verb = "fill-disk"
	freeDisk    Verb = "free-disk"
	powerCut    Verb = "power-cut"
	loseLog     Verb = "lose-log"
	loseData    Verb = "lose-data"
	stateSync   Verb = "state-sync"
	upgrade     Verb = "upgrade"
	setPower    Verb = "set-power"
	clockAhead  Verb = "clock-ahead"
	clockBehind Verb = "clock-behind"
	hostile     Verb = "hostile"
	honest      Verb = "honest"
)

// The forms of a verb's arguments, apart from a leading value.
const (
	someNodes = "I…|all"
	someLinks = "[I [J]]"
)

// A Syntax tells how a verb is written, and what it does.
type Syntax struct {
	Verb   Verb   `json:"verb"`
	Args   string `json:"args"`
	Effect string `json:"effect"`
	// OneWay says that the verb takes --one-way.
	OneWay bool `json:"one_way"`
}

// Verbs lists every verb.
func Verbs() []Syntax {
	return []Syntax{
		{
			Partition, "GROUP GROUP…", `Silently cut the links between groups, as in "0,1 2,3"; unnamed nodes form one more`,
			false,
		},
		{Cut, "I J", "Silently cut the link between two nodes", true},
		{Heal, "", "Mend every cut link", false},
		{Delay, "TIME " + someLinks, "Set the one-way delay of all links, a node's, or one", true},
		{Jitter, "TIME " + someLinks, "Set the jitter of all links, a node's, or one", true},
		{
			Bandwidth, "RATE " + someLinks,
			`Limit all links, a node's, or one to so many bytes a second ("500kB", "unlimited")`, true,
		},
		{reset, someLinks, "Reset the TCP connections of all links, a node's, or one", false},
		{
			setOutage, "moving|proposer|off",
			"Hold back all that one validator sends: another each second, or the proposer", false,
		},
		{Kill, someNodes, "End nodes with SIGKILL", false},
		{Restart, someNodes, "Start nodes again, stopping them cleanly first if they run", false},
		{Pause, someNodes, "Freeze nodes with SIGSTOP", false},
		{Resume, someNodes, "Let paused nodes go on", false},
		{upgrade, someNodes, "Restart nodes on the program of --upgrade-to", false},
		{killApp, someNodes, "End nodes' applications with SIGKILL, which stops the nodes too", false},
		{pauseApp, someNodes, "Freeze nodes' applications", false},
		{resumeApp, someNodes, "Let paused applications go on", false},
		{slowApp, "TIME " + someNodes, "Delay every call to nodes' applications", false},
		{slowDisk, "TIME " + someNodes, "Make every sync take this much longer", false},
		{fillDisk, someNodes, `Make every sync fail with "no space left"`, false},
		{freeDisk, someNodes, "Make room on full disks, and restart the nodes", false},
		{powerCut, someNodes, "Kill nodes and their applications, and lose what they had not synced", false},
		{loseLog, someNodes, "Kill nodes, and delete their consensus logs", false},
		{loseData, someNodes, "Kill nodes and their applications, and delete all their data but the signer's", false},
		{stateSync, someNodes, "Delete nodes' data, and start them from a peer's snapshot", false},
		{setPower, "POWER " + someNodes, "Send a transaction that sets nodes' voting power; 0 makes them leave", false},
		{clockAhead, "TIME " + someNodes, "Set nodes' clocks ahead; 0s puts them right", false},
		{clockBehind, "TIME " + someNodes, "Set nodes' clocks behind", false},
		{hostile, "HOW " + someNodes, "Make validators equivocate, withhold, be late or flood", false},
		{honest, someNodes, "Make hostile validators behave again", false},
	}
}

func syntaxOf(verb Verb) (Syntax, bool) {
	all := Verbs()
	i := slices.IndexFunc(all, func(s Syntax) bool { return s.Verb == verb })
	return all[max(i, 0)], i >= 0
}

// An UnknownVerbError is a fault that starts with no verb.
type UnknownVerbError struct {
	Word string
	// Also holds further words that the caller takes.
	Also []string
}

func (e *UnknownVerbError) Error() string {
	known := slices.Clone(e.Also)
	for _, syntax := range Verbs() {
		known = append(known, string(syntax.Verb))
	}
	distance := func(word string) int { return levenshtein.ComputeDistance(word, fmt.Sprintf("%.32s", e.Word)) }
	nearest := slices.MinFunc(known, func(a, b string) int { return distance(a) - distance(b) })
	if distance(nearest) <= 2 {
		return fmt.Sprintf("unknown fault; did you mean %q?", nearest)
	}
	return "unknown fault; use one of " + strings.Join(known, ", ")
}
