package p2p

import (
	"maps"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
)

const (
	// repeatAfter is how long the log stays quiet about one matter with one peer.
	repeatAfter = time.Minute
	// maxMatters bounds the lines in that time, however many identities a stranger makes.
	maxMatters = 64
)

// A throttle keeps peers from flooding the log.
type throttle struct {
	mu   sync.Mutex
	said map[matter]time.Time
}

type matter struct {
	peer  peer.ID
	about string
}

func (t *throttle) allow(id peer.ID, about string) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	maps.DeleteFunc(t.said, func(_ matter, at time.Time) bool { return time.Since(at) > repeatAfter })
	if _, repeated := t.said[matter{id, about}]; repeated || len(t.said) >= maxMatters {
		return false
	}
	if t.said == nil {
		t.said = map[matter]time.Time{}
	}
	t.said[matter{id, about}] = time.Now()
	return true
}

// complain logs something about a peer that an operator should see.
func (n *Network) complain(id peer.ID, message string, reason error) {
	if n.throttle.allow(id, message) {
		n.logger.Warn(message, "peer", id.String(), "reason", reason.Error())
	}
}
