package mempool

const (
	// maxUnchecked bounds the peers' transactions that a client's may have to wait behind.
	maxUnchecked = 4096
	// One part in clientsPart of the pool is for this node's own clients.
	clientsPart = 10
)

// A load is the room that some transactions take.
type load struct {
	count int
	bytes int64
}

func (l load) with(txBytes int) load    { return load{l.count + 1, l.bytes + int64(txBytes)} }
func (l load) without(txBytes int) load { return load{l.count - 1, l.bytes - int64(txBytes)} }
func (l load) plus(other load) load     { return load{l.count + other.count, l.bytes + other.bytes} }
func (l load) within(limit load) bool   { return l.count <= limit.count && l.bytes <= limit.bytes }

// room shares the pool between clients and peers.
type room struct {
	limit, used load
	// ofPeers is part of used, and uncheckedOfPeers part of that.
	ofPeers, uncheckedOfPeers load
}

func (r *room) fits(more load) bool { return r.used.plus(more).within(r.limit) }

func (r *room) fitsFromPeers(more load) bool {
	share := load{r.limit.count - r.limit.count/clientsPart, r.limit.bytes - r.limit.bytes/clientsPart}
	return r.fits(more) && r.ofPeers.plus(more).within(share)
}

// peersMustWait keeps what may turn out to be junk from taking more than half of the free room.
func (r *room) peersMustWait(txBytes int) bool {
	used, waiting := r.used.with(txBytes), r.uncheckedOfPeers.with(txBytes)
	fits := used.plus(waiting).within(r.limit) && waiting.within(load{maxUnchecked, maxOfferBytes})
	return !fits && waiting.count > 1
}

// take and release count an entry in and out, and checked moves it on from that stage.
func (r *room) take(e *entry) {
	r.used = r.used.with(len(e.tx))
	if e.account != nil {
		r.ofPeers, r.uncheckedOfPeers = r.ofPeers.with(len(e.tx)), r.uncheckedOfPeers.with(len(e.tx))
	}
}

func (r *room) checked(e *entry) {
	if e.account != nil && e.stage == unchecked {
		r.uncheckedOfPeers = r.uncheckedOfPeers.without(len(e.tx))
	}
}

func (r *room) release(e *entry) {
	r.checked(e)
	r.used = r.used.without(len(e.tx))
	if e.account != nil {
		r.ofPeers = r.ofPeers.without(len(e.tx))
	}
}
