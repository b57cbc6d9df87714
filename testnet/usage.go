package testnet

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"time"
)

// Usage is what a process takes of the machine.
type Usage struct {
	// Resident and Peak are resident memory in bytes. Private is the part of Resident that no file
	// backs: heaps and stacks, without the program itself.
	Resident, Peak, Private int64
	CPU                     time.Duration
}

// clockTick is the unit of times in /proc.
const clockTick = 10 * time.Millisecond

// Usage reads the node's figures from /proc, which only Linux has.
func (n Node) Usage() (u Usage, err error) {
	status, statusErr := os.ReadFile(fmt.Sprintf("/proc/%d/status", n.PID))
	stat, statErr := os.ReadFile(fmt.Sprintf("/proc/%d/stat", n.PID))
	if err := errors.Join(statusErr, statErr); err != nil {
		return u, fmt.Errorf("measuring %s: %w", n.Name, err)
	}
	for field, bytes := range map[string]*int64{"VmRSS:": &u.Resident, "VmHWM:": &u.Peak, "RssAnon:": &u.Private} {
		_, rest, _ := strings.Cut(string(status), field)
		if _, err := fmt.Sscan(rest, bytes); err != nil {
			return u, fmt.Errorf("reading %s of %s: %w", field, n.Name, err)
		}
		*bytes <<= 10
	}
	// User and system time are the 12th and 13th fields after the program's name, which may hold spaces.
	fields := strings.Fields(string(stat[strings.LastIndexByte(string(stat), ')')+1:]))
	var user, system int64
	_, err = fmt.Sscan(strings.Join(fields[min(11, len(fields)):], " "), &user, &system)
	u.CPU = time.Duration(user+system) * clockTick
	return u, err
}
