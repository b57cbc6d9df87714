// Package peerlog logs what peers do, once a minute for each matter.
package peerlog

import (
	"maps"
	"sync"
	"time"

	cmtlog "github.com/cometbft/cometbft/libs/log"
	"github.com/libp2p/go-libp2p/core/peer"
)

const (
	// repeatAfter is how long the log stays quiet about one matter with one peer.
	repeatAfter = time.Minute
	// maxMatters bounds the lines in that time, however many identities a stranger makes.
	maxMatters = 64
)

// A Log is a logger that peers cannot flood.
type Log struct {
	cmtlog.Logger

	mu   sync.Mutex
	said map[matter]time.Time
}

type matter struct {
	peer  peer.ID
	about string
}

// Allows says whether a matter with a peer may be logged now.
func (l *Log) Allows(id peer.ID, about string) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	maps.DeleteFunc(l.said, func(_ matter, at time.Time) bool { return time.Since(at) > repeatAfter })
	if _, repeated := l.said[matter{id, about}]; repeated || len(l.said) >= maxMatters {
		return false
	}
	if l.said == nil {
		l.said = map[matter]time.Time{}
	}
	l.said[matter{id, about}] = time.Now()
	return true
}

// Complain logs something about a peer that an operator should see.
func (l *Log) Complain(id peer.ID, message string, reason error) {
	if l.Allows(id, message) {
		l.Warn(message, "peer", id.String(), "reason", reason.Error())
	}
}
