package links

import (
	"errors"
	"fmt"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/oortbft/oort/p2p/internal/liveness"
)

const (
	duplicateReason = "another running node has your node key"
	// reportMemory is how long a peer's word on a duplicate counts. It is given again at each refused dial.
	reportMemory = 15 * time.Second
)

// ErrDuplicateKey is what to do about two nodes with one peer ID.
var ErrDuplicateKey = errors.New("two running nodes have the same node_key.json, as after copying a home: " +
	"stop one, and if both are wanted, give it a node key and a validator key of its own")

// refuseDuplicate keeps the link that l would replace if that is to another process, which goes on speaking.
// One that has been restarted falls silent.
func (t *Table) refuseDuplicate(l *Link) error {
	old := t.To(l.id)
	if old == nil || old.hello.Instance == l.hello.Instance {
		return nil
	}
	// The duplicate may give up on this connection meanwhile. Its next one is answered at once.
	Await(old.ctx, 2*liveness.SilenceLimit+old.liveness.SetUpTook(), func() bool {
		return !old.Usable() || old.duplicate.Load() == l.hello.Instance
	})
	if !old.Usable() {
		return nil
	}
	old.duplicate.Store(l.hello.Instance)
	t.config.Metrics.Drops.WithLabelValues("refused").Inc()
	t.config.Log.Complain(l.id, "A node key is in use twice",
		fmt.Errorf("at %s and at %s: %w", old.conn.RemoteMultiaddr(), l.conn.RemoteMultiaddr(), ErrDuplicateKey))
	return &goodbye{reason: duplicateReason, pause: RefusalPause}
}

func (t *Table) noteDuplicateReport(by peer.ID) {
	t.config.Log.Complain(by, "A peer says that this node's key is in use twice", ErrDuplicateKey)
	if t.config.Directory.View().Trusted(by) {
		t.mu.Lock()
		defer t.mu.Unlock()
		t.duplicateReports.Set(by, reportMemory)
	}
}

// HasDuplicate says that more than a third of the validators and configured peers in reach refuse this node,
// because they are linked to another with its key. Fewer might be lying.
func (t *Table) HasDuplicate() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	refusing, linked := 0, 0
	for id := range t.duplicateReports {
		if !t.duplicateReports.Passed(id) {
			refusing++
		}
	}
	for id, l := range t.links {
		if l.Trusted() && t.duplicateReports.Passed(id) {
			linked++
		}
	}
	return 2*refusing > linked
}
