package links

import (
	"errors"
	"time"

	"github.com/oortbft/oort/p2p/internal/directory"
)

const (
	fullReason = "there is no room for more peers"
	// seedStay is how long a seed keeps a stranger at least: enough to trade addresses with it, and to pass its own on.
	seedStay = 3 * time.Second
)

var errTurnedAway = errors.New("it has no room for more peers, and this node has no other link yet: " +
	"if that lasts, add to p2p.seeds or p2p.persistent_peers")

// makeRoom returns nil if one more stranger may come in. A seed ends its oldest stranger's link to that end.
// It needs t.mu.
func (t *Table) makeRoom(view *directory.View) error {
	var oldest *Link
	strangers := 0
	for id, l := range t.links {
		if l.outbound || view.Known(id) || l.ctx.Err() != nil {
			continue
		}
		strangers++
		if oldest == nil || l.liveness.Opened().Before(oldest.liveness.Opened()) {
			oldest = l
		}
	}
	if strangers < t.config.MaxInbound {
		return nil
	}
	t.config.Metrics.Drops.WithLabelValues("full").Inc()
	if t.config.SeedMode && oldest != nil && time.Since(oldest.liveness.Opened()) > seedStay {
		oldest.End(&goodbye{reason: "this seed makes room for a newcomer", pause: strangerPause})
		return nil
	}
	if t.config.Log.Allows("", fullReason) {
		t.config.Log.Info("Turning strangers away, with others' addresses, as p2p.max_num_inbound_peers are linked")
	}
	return &goodbye{reason: fullReason, pause: fullPause}
}

// reportTurnedAway warns if this node has nobody else to turn to.
func (t *Table) reportTurnedAway(by *Link) {
	for _, l := range t.All() {
		if l != by {
			return
		}
	}
	if book, _ := t.config.Directory.Unexplored(); len(book) == 0 || (len(book) == 1 && book[0] == by.id) {
		t.config.Log.Complain(by.id, "A peer turned this node away", errTurnedAway)
	}
}
