package mempool

import "hash/maphash"

// A keyRing is a queue of keys that can say whether it holds one. It takes 24 bytes for each key that
// it has room for. A map takes three times that once keys come and go, and grows long after it is full.
type keyRing struct {
	// keys holds count keys from first on, around its end. Its length is zero or a power of two.
	keys         []shortKey
	first, count int
	// slots is a hash table with linear probing, at most half full. A slot is empty at zero, and
	// otherwise one more than the place in keys of a key's latest copy.
	slots []uint32
	// seed keeps senders from making keys that collide.
	seed maphash.Seed
}

const minRing = 64

func (r *keyRing) holds(key shortKey) bool { return r.count > 0 && r.slots[r.find(key)] != 0 }

func (r *keyRing) push(key shortKey) {
	if r.count == len(r.keys) {
		r.grow()
	}
	place := (r.first + r.count) & (len(r.keys) - 1)
	r.keys[place], r.slots[r.find(key)] = key, uint32(place+1)
	r.count++
}

// pop takes out the oldest key, and says whether that was its last copy.
func (r *keyRing) pop() (key shortKey, last bool) {
	key = r.keys[r.first]
	slot := r.find(key)
	last = r.slots[slot] == uint32(r.first+1)
	if last {
		r.vacate(slot)
	}
	r.first, r.count = (r.first+1)&(len(r.keys)-1), r.count-1
	return key, last
}

func (r *keyRing) home(key shortKey) int {
	return int(maphash.Comparable(r.seed, key) & uint64(len(r.slots)-1))
}

// find returns a key's slot, or the empty one that it would take.
func (r *keyRing) find(key shortKey) int {
	slot := r.home(key)
	for r.slots[slot] != 0 && r.keys[r.slots[slot]-1] != key {
		slot = (slot + 1) & (len(r.slots) - 1)
	}
	return slot
}

// vacate empties a slot, and moves back the keys that find would no longer reach across it.
func (r *keyRing) vacate(hole int) {
	mask := len(r.slots) - 1
	for slot := (hole + 1) & mask; r.slots[slot] != 0; slot = (slot + 1) & mask {
		if home := r.home(r.keys[r.slots[slot]-1]); (slot-home)&mask >= (slot-hole)&mask {
			r.slots[hole], hole = r.slots[slot], slot
		}
	}
	r.slots[hole] = 0
}

func (r *keyRing) grow() {
	old, size := *r, max(2*len(r.keys), minRing)
	*r = keyRing{keys: make([]shortKey, size), slots: make([]uint32, 2*size), seed: maphash.MakeSeed()}
	for i := range old.count {
		r.push(old.keys[(old.first+i)&(len(old.keys)-1)])
	}
}
