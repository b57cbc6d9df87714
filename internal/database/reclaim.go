package database

import (
	"sync"
	"sync/atomic"

	dbm "github.com/cometbft/cometbft-db"
)

const (
	// reclaimSlack is how far a database may outgrow twice its data before it is compacted.
	reclaimSlack = 8 << 20
	// reclaimLimit is the size from which Pebble's own compactions keep the waste in proportion.
	reclaimLimit = 2 << 30
)

// A Reclaimer gives back the disk space of what is deleted from a database. Left alone, Pebble lets some hundreds of
// megabytes pile up first. This compacts whenever the files have doubled, which rewrites each byte about once more.
type Reclaimer struct {
	running atomic.Bool
	// compacted is the size after the last compaction.
	compacted atomic.Int64
	work      sync.WaitGroup
}

// Deleted is to be called after deletions. It does not wait for the compaction that it may start.
func (r *Reclaimer) Deleted(db dbm.DB) {
	a, isPebble := db.(adapter)
	if !isPebble || r.running.Load() {
		return
	}
	size := func() int64 { return a.db.Metrics().Total().Size }
	if now := size(); now < 2*r.compacted.Load()+reclaimSlack || now > reclaimLimit || r.running.Swap(true) {
		return
	}
	r.work.Go(func() {
		defer r.running.Store(false)
		if err := a.Compact(nil, nil); err != nil {
			log.Errorw("a database could not be compacted", "err", err)
		}
		r.compacted.Store(size())
	})
}

// Wait returns once no compaction runs. It must come before the database is closed.
func (r *Reclaimer) Wait() { r.work.Wait() }
