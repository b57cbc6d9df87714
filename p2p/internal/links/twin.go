package links

import (
	"errors"
	"fmt"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
)

const (
	twinReason = "another running node has your node key"
	// twinMemory is how long a peer's word on a twin counts. It is given again at each refused dial.
	twinMemory = 15 * time.Second
)

// ErrTwin is what to do about two nodes with one peer ID.
var ErrTwin = errors.New("two running nodes have the same node_key.json, as after copying a home: stop one, and if both are wanted, " +
	"give it a node key and a validator key of its own")

// refuseTwin keeps the link that l would replace if that is to another process, which goes on speaking.
// One that has been restarted falls silent.
func (l *Link) refuseTwin() error {
	old := l.table.To(l.id)
	if old == nil || old.theirs.instance == l.theirs.instance {
		return nil
	}
	// The twin may give up on this connection meanwhile. Its next one is answered at once.
	old.Await(2*silenceLimit+old.setUpTook, func() bool { return !old.Usable() || old.twin.Load() == l.theirs.instance })
	if !old.Usable() {
		return nil
	}
	old.twin.Store(l.theirs.instance)
	l.table.config.Metrics.Drops.WithLabelValues("refused").Inc()
	l.table.config.Log.Complain(l.id, "A node key is in use twice",
		fmt.Errorf("at %s and at %s: %w", old.conn.RemoteMultiaddr(), l.conn.RemoteMultiaddr(), ErrTwin))
	return &farewell{reason: twinReason, pause: RefusalPause}
}

func (t *Table) toldOfTwin(by peer.ID) {
	t.config.Log.Complain(by, "A peer says that this node's key is in use twice", ErrTwin)
	if t.config.Directory.View().Trusted(by) {
		t.mu.Lock()
		defer t.mu.Unlock()
		t.twinTellers.Set(by, twinMemory)
	}
}

// HasTwin says that more than a third of the validators and configured peers in reach refuse this node,
// because they are linked to another with its key. Fewer might be lying.
func (t *Table) HasTwin() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	refusing, linked := 0, 0
	for id := range t.twinTellers {
		if !t.twinTellers.Passed(id) {
			refusing++
		}
	}
	for id, l := range t.links {
		if l.Trusted() && t.twinTellers.Passed(id) {
			linked++
		}
	}
	return 2*refusing > linked
}
