// Package openfiles shares out the process's limit on open files, so that neither clients, peers nor
// the databases take the descriptor that the signer needs for each signature.
package openfiles

import (
	"fmt"
	"math"
	"syscall"
)

const (
	// own is what a node holds whatever happens: locks, logs, listeners and the application.
	own = 96
	// least leaves a few descriptors for each share.
	least = 128
	// databases are the node's five, and the built-in application's.
	databases = 6
)

func limit() int {
	var current syscall.Rlimit
	if syscall.Getrlimit(syscall.RLIMIT_NOFILE, &current) != nil {
		return math.MaxInt32
	}
	return int(min(current.Cur, math.MaxInt32))
}

// Check refuses a limit that is too low for any node.
func Check() error {
	if have := limit(); have < least {
		return fmt.Errorf("this process may open %d files, and a node needs at least %d: raise the limit with \"ulimit -n\" or systemd's LimitNOFILE", have, least)
	}
	return nil
}

// Clients get one quarter of what is spare, and databases another. Peers get three eighths, and
// monitors the last. Compaction has room in own.
func quarter() int { return max(limit()-own, least-own) / 4 }

// ForClients is the most RPC connections.
func ForClients() int { return quarter() }

// ForPeers is the most sockets for peers, dials and handshakes among them.
func ForPeers() int { return quarter() * 3 / 2 }

// ForMonitors is the most connections to the metrics, or to the profiler.
func ForMonitors() int { return min(quarter()/4, 64) }

// ForDatabase is the most tables that one database keeps open.
func ForDatabase() int { return min(max(quarter()/databases, 2), 256) }
