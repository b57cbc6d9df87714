package statesync

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"math"
	"slices"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	ssproto "github.com/cometbft/cometbft/proto/tendermint/statesync"
)

// maxOfferBytes bounds the descriptions kept from one peer.
const maxOfferBytes = 2 * maxDescriptionBytes

// A snapshot is one that a peer offers. Two peers offer the same one if the keys are equal.
type snapshot struct {
	*abci.Snapshot
	key [sha256.Size]byte
}

func (s *Service) takeOffer(from *remote, offer *ssproto.SnapshotsResponse) error {
	if offer.Height == 0 || offer.Height > math.MaxInt64-2 || offer.Chunks == 0 || offer.Size() > maxDescriptionBytes {
		return errors.New("it offered a snapshot without a height or chunks, or with too long a description")
	}
	encoded, err := offer.Marshal()
	if err != nil {
		return err
	}
	one := &snapshot{
		Snapshot: &abci.Snapshot{
			Height: offer.Height, Format: offer.Format, Chunks: offer.Chunks, Hash: offer.Hash,
			Metadata: offer.Metadata,
		},
		key: sha256.Sum256(encoded),
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if !from.asked {
		return errUnasked
	}
	from.withdraw(one)
	from.offers = append(from.offers, one)
	slices.SortFunc(from.offers, func(a, b *snapshot) int { return cmp.Compare(b.Height, a.Height) })
	bytes := 0
	for i, kept := range from.offers {
		bytes += kept.Size()
		if i == maxListed || bytes > maxOfferBytes {
			from.offers = slices.Delete(from.offers, i, len(from.offers))
			break
		}
	}
	return nil
}

func (r *remote) has(one *snapshot) bool {
	return slices.ContainsFunc(r.offers, func(offer *snapshot) bool { return offer.key == one.key })
}

func (r *remote) withdraw(one *snapshot) {
	r.offers = slices.DeleteFunc(r.offers, func(offer *snapshot) bool { return offer.key == one.key })
}

// askForOffers asks the peers that have not been asked, or all of them. It returns how many there are.
func (s *Service) askForOffers(again bool) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, r := range s.peers {
		if again || !r.asked {
			r.asked = true
			r.send(&ssproto.SnapshotsRequest{})
		}
	}
	return len(s.peers)
}

// verdicts are what one sync has found out about offers and peers. They belong to Service.mu.
type verdicts struct {
	// notBefore holds the snapshots that failed. One that the application rejected is never retried.
	notBefore       map[[sha256.Size]byte]time.Time
	rejectedFormats map[uint32]bool
	rejectedPeers   map[string]bool
	// strikes counts each peer's failed snapshots, so that one who keeps making up newer ones
	// cannot keep the others' from being tried.
	strikes map[string]int
}

// sources returns the peers that offer a snapshot and may be used. It needs Service.mu.
func (y *syncer) sources(one *snapshot) (found []*remote) {
	for _, r := range y.peers {
		if r.has(one) && !y.rejectedPeers[r.ID()] {
			found = append(found, r)
		}
	}
	return found
}

// best returns the snapshot to try next, or nil, and how many are on offer, usable or not.
func (y *syncer) best() (best *snapshot, offered int) {
	y.mu.Lock()
	defer y.mu.Unlock()
	var fewest int
	seen := map[[sha256.Size]byte]bool{}
	for _, r := range y.peers {
		for _, one := range r.offers {
			seen[one.key] = true
			if y.rejectedPeers[r.ID()] || y.rejectedFormats[one.Format] || one.Chunks > y.config.MaxSnapshotChunks ||
				time.Now().Before(y.notBefore[one.key]) {
				continue
			}
			strikes := y.strikes[r.ID()]
			if best == nil || cmp.Or(cmp.Compare(fewest, strikes), cmp.Compare(one.Height, best.Height),
				cmp.Compare(one.Format, best.Format)) > 0 {
				best, fewest = one, strikes
			}
		}
	}
	return best, len(seen)
}

// setAside keeps a snapshot that failed from being tried for a while.
func (y *syncer) setAside(one *snapshot, duration time.Duration) {
	y.mu.Lock()
	defer y.mu.Unlock()
	y.notBefore[one.key] = time.Now().Add(duration)
	for _, r := range y.sources(one) {
		y.strikes[r.ID()]++
	}
}
