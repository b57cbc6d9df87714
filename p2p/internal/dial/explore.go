package dial

import (
	"context"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
)

const (
	// exploreTimeout bounds the one dial that a stranger gets.
	exploreTimeout = 15 * time.Second
	// A node that was dialled is left alone for redial, or for lonelyRedial if there was no link at all.
	redial       = 30 * time.Second
	lonelyRedial = 3 * time.Second
)

// explore dials one more node from the book or the seeds, if there is room or no link. It needs d.mu.
func (d *Dialler) explore() {
	all, room := d.config.Links.All(), d.config.MaxOutbound-d.exploring
	for _, l := range all {
		if l.Outbound() && d.targets[l.Peer()] == nil {
			room--
		}
	}
	if room <= 0 && len(all) > 0 {
		return
	}
	book, seeds := d.config.Directory.Unexplored()
	if room <= 0 && d.exploring > 0 {
		book = nil
	}
	candidates, pause := slices.Concat(book, seeds), redial
	if len(all) == 0 {
		candidates, pause = slices.Concat(seeds, book), lonelyRedial // the book may be old
	}
	for _, id := range candidates {
		if d.explored.Passed(id) && d.config.Links.MayDial(id) {
			d.explored.Set(id, pause)
			d.dialOnce(id)
			return
		}
	}
}

// dialOnce needs d.mu.
func (d *Dialler) dialOnce(id peer.ID) {
	routes := d.config.Directory.Routes(id)
	if len(routes) == 0 {
		return
	}
	d.exploring++
	d.tasks.Go(func() {
		ctx, cancel := context.WithTimeout(d.ctx, exploreTimeout)
		defer cancel()
		began := time.Now()
		if d.directly(id, routes)(ctx) == nil {
			// Hold its place until it counts as a link.
			select {
			case <-time.After(dialInterval + time.Since(began)):
			case <-ctx.Done():
			}
		}
		d.mu.Lock()
		defer d.mu.Unlock()
		d.exploring--
	})
}
