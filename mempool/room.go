package mempool

const (
	// maxUnchecked and maxUncheckedBytes bound the peers' transactions that a client's may have to wait behind.
	maxUnchecked      = 4096
	maxUncheckedBytes = 16 << 20
	// peersHeadroom is how many times its limit the pool may hold before peers are refused. A node that is a block
	// behind still holds that block, which may be a whole pool, while the others admit the next.
	peersHeadroom = 2
	// However full peers keep the pool, a node's clients have a part of it: one in reserveParts for each node that it
	// knows of, so that all those parts fit in the headroom, and at most one in minReserveParts.
	reserveParts    = 2
	minReserveParts = 10
)

// A load is the room that some transactions take.
type load struct {
	count int
	bytes int64
}

func (l load) with(txBytes int) load    { return load{l.count + 1, l.bytes + int64(txBytes)} }
func (l load) without(txBytes int) load { return load{l.count - 1, l.bytes - int64(txBytes)} }
func (l load) plus(other load) load     { return load{l.count + other.count, l.bytes + other.bytes} }
func (l load) minus(other load) load    { return load{l.count - other.count, l.bytes - other.bytes} }
func (l load) part(parts int) load      { return load{l.count / parts, l.bytes / int64(parts)} }
func (l load) within(limit load) bool   { return l.count <= limit.count && l.bytes <= limit.bytes }

// room shares the pool between clients and peers. Every pool holds about the same transactions, so clients are refused
// well before peers are: what one node has admitted then fits in all.
type room struct {
	limit, used load
	// ofPeers is part of used, and uncheckedOfPeers part of that.
	ofPeers, uncheckedOfPeers load
	// peers counts the links.
	peers int
}

// fitsFromClient does not count what peers have sent and may turn out to be junk.
func (r *room) fitsFromClient(txBytes int) bool {
	used := r.used.with(txBytes)
	reserve := r.limit.part(max(minReserveParts, reserveParts*(r.peers+1)))
	return used.minus(r.uncheckedOfPeers).within(r.limit) || used.minus(r.ofPeers).within(reserve)
}

func (r *room) fitsFromPeers(more load) bool {
	total := r.used.plus(more)
	// Rounding up keeps the bound exact, and dividing cannot overflow.
	return total.plus(load{peersHeadroom - 1, peersHeadroom - 1}).part(peersHeadroom).within(r.limit)
}

// peersMustWait keeps what may turn out to be junk to half of the limit.
func (r *room) peersMustWait(txBytes int) bool {
	waiting := r.uncheckedOfPeers.with(txBytes)
	fits := waiting.within(r.limit.part(2)) && waiting.within(load{maxUnchecked, maxUncheckedBytes})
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
