package directory

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"slices"

	"github.com/cometbft/cometbft/libs/tempfile"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/oortbft/oort/internal/wire"
	"github.com/oortbft/oort/p2p/internal/address"
	"github.com/oortbft/oort/p2p/internal/control"
)

const bookVersion = 1

// Save writes the address book, if anything has been learned since the last time.
func (d *Directory) Save(path string) error {
	data := d.unsavedBook()
	if data == nil {
		return nil
	}
	return tempfile.WriteFileAtomic(path, data, 0o600)
}

func (d *Directory) unsavedBook() []byte {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.savedAt == d.stamp || !d.config.Exchange {
		return nil
	}
	d.savedAt = d.stamp
	w := wire.Writer{bookVersion}
	control.WriteText(&w, d.config.ChainID)
	// Whom this node knows is not stored, so Load has room only for as many as for strangers.
	ids, view := slices.Collect(maps.Keys(d.book)), d.View()
	slices.SortFunc(ids, func(a, b peer.ID) int { return int(view.roles[b]) - int(view.roles[a]) })
	for _, id := range ids[:min(len(ids), maxStrangersInBook)] {
		if id != d.config.ID {
			w.Int(int(d.book[id].scope))
			w.Bytes(d.book[id].envelope)
		}
	}
	return w
}

// Load reads what Save wrote, if there is a file. Of a damaged one it keeps what comes before the damage.
func (d *Directory) Load(path string) error {
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	return d.readBook(data)
}

func (d *Directory) readBook(data []byte) error {
	r := wire.NewReader(data)
	if version := r.Byte(); version != bookVersion {
		r.Fail(fmt.Sprintf("version %d is not known", version))
	}
	if control.ReadText(r) != d.config.ChainID {
		return r.Err() // the home has been reset for another chain
	}
	for r.Len() > 0 {
		scope, envelope := address.Scope(r.Int(int(address.ScopePublic))), r.Bytes(maxEnvelopeBytes)
		if r.Err() != nil {
			break
		}
		if err := d.learnAddresses("", max(scope, address.ScopeHost), envelope); err != nil {
			return err
		}
	}
	return r.Err()
}
