package evidence

import (
	"bytes"
	"errors"
	"fmt"

	dbm "github.com/cometbft/cometbft-db"
	"github.com/cometbft/cometbft/types"
)

// The first byte of a key. Pending items are stored as CometBFT stores them, and its pool has the
// prefix 0 for the hashes of committed ones.
const (
	prefixPending  = 1
	prefixPunished = 'o'
)

func pendingKey(item types.Evidence) []byte {
	return fmt.Appendf([]byte{prefixPending}, "%016X/%X", item.Height(), item.Hash())
}

func punishedKey(o offence) []byte {
	return fmt.Appendf([]byte{prefixPunished}, "%016X/%t/%X", o.height, o.lightAttack, o.validator)
}

// withoutPending is the database as CometBFT's pool sees it. That pool would store every item that
// passes a check, and has no way to drop one.
type withoutPending struct{ dbm.DB }

func (d withoutPending) Has(key []byte) (bool, error) {
	if key[0] == prefixPending {
		return false, nil
	}
	return d.DB.Has(key)
}

func (d withoutPending) Set(key, value []byte) error {
	if key[0] == prefixPending {
		return nil
	}
	return d.DB.Set(key, value)
}

// Iterator finds nothing: that pool lists only what is pending.
func (withoutPending) Iterator(start, end []byte) (dbm.Iterator, error) {
	return dbm.NewMemDB().Iterator(start, end)
}

// load takes the stored items in under the pool's rules, which an older release or CometBFT did not
// apply when it stored them.
func (p *Pool) load() error {
	items, err := dbm.IteratePrefix(p.db, []byte{prefixPending})
	if err != nil {
		return err
	}
	batch := p.db.NewBatch()
	defer batch.Close()
	for ; items.Valid(); items.Next() {
		err = errors.Join(err, batch.Delete(bytes.Clone(items.Key())))
		if item, unreadable := decodeItem(items.Value()); unreadable == nil {
			trim(item)
			_, _ = p.hold(item) // what is refused stays deleted
		}
	}
	for _, h := range p.pending {
		err = errors.Join(err, batch.Set(pendingKey(h.item), h.encoded))
	}
	if err := errors.Join(err, items.Error(), items.Close()); err != nil {
		return err
	}
	return batch.Write()
}
