package links

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/oortbft/oort/internal/link"
	"github.com/oortbft/oort/internal/wire"
	"github.com/oortbft/oort/p2p/internal/address"
	"github.com/oortbft/oort/p2p/internal/control"
	"github.com/oortbft/oort/p2p/internal/directory"
)

const (
	maxSettings = 16
	// MaxRelays is the most nodes that a link may pass through.
	MaxRelays = 4
)

// Info is what a node says of itself.
type Info struct {
	Moniker, Version, RPCAddress, TxIndex string
}

// A hello is the first message of a link in each direction. In every wire version it starts with
// the version, so that nodes that differ can say so.
type hello struct {
	version     uint64
	chainID     string
	genesisHash []byte
	settings    map[string]string
	info        Info
	addresses   []string
	// relays counts the nodes that the connection passes through. Only the dialler knows it.
	relays int
	// instance is drawn at each start. It tells a restart from a second node with the same key.
	instance uint64
	// observed is the receiver's address as the sender sees it, or empty.
	observed string
	record   *directory.Record
}

func (h hello) encode() []byte {
	var w wire.Writer
	w.Uint(h.version)
	control.WriteText(&w, h.chainID)
	w.Bytes(h.genesisHash)
	w.Int(len(h.settings))
	for _, name := range slices.Sorted(maps.Keys(h.settings)) {
		control.WriteText(&w, name)
		control.WriteText(&w, h.settings[name])
	}
	for _, text := range []string{h.info.Moniker, h.info.Version, h.info.RPCAddress, h.info.TxIndex} {
		control.WriteText(&w, text)
	}
	w.Int(len(h.addresses))
	for _, text := range h.addresses {
		control.WriteText(&w, text)
	}
	w.Int(h.relays)
	w.Uint(h.instance)
	control.WriteText(&w, h.observed)
	if h.record != nil {
		w.Fixed(h.record.Marshal())
	}
	return w
}

// decodeHello reads nothing past the version of a hello in another version.
func decodeHello(data []byte) (hello, error) {
	r := wire.NewReader(data)
	h := hello{version: r.Uint(), settings: map[string]string{}}
	if h.version != link.WireVersion {
		return h, r.Err()
	}
	h.chainID = control.ReadText(r)
	h.genesisHash = r.Bytes(control.MaxTextBytes)
	for range r.Count(maxSettings, 2) {
		name := control.ReadText(r)
		h.settings[name] = control.ReadText(r)
	}
	h.info = Info{Moniker: control.ReadText(r), Version: control.ReadText(r), RPCAddress: control.ReadText(r), TxIndex: control.ReadText(r)}
	for range r.Count(address.Max, 1) {
		h.addresses = append(h.addresses, control.ReadText(r))
	}
	h.relays, h.instance, h.observed = r.Int(MaxRelays), r.Uint(), control.ReadText(r)
	if r.Len() == 0 {
		return h, r.Err()
	}
	var err error
	h.record, err = directory.UnmarshalRecord(r.Rest())
	return h, err
}

// mismatch says all that keeps the two nodes from one chain, or returns nil.
func (h hello) mismatch(theirs hello) error {
	if theirs.version != h.version {
		return fmt.Errorf("the wire version is %d here and %d there: run the same release on both", h.version, theirs.version)
	}
	var differences []string
	if theirs.chainID != h.chainID {
		differences = append(differences, fmt.Sprintf("the chain ID is %q here and %q there", h.chainID, theirs.chainID))
	} else if !bytes.Equal(theirs.genesisHash, h.genesisHash) {
		differences = append(differences, fmt.Sprintf("the genesis hash is %X here and %X there", h.genesisHash, theirs.genesisHash))
	}
	names := slices.AppendSeq(slices.Collect(maps.Keys(h.settings)), maps.Keys(theirs.settings))
	slices.Sort(names)
	for _, name := range slices.Compact(names) {
		if h.settings[name] != theirs.settings[name] {
			differences = append(differences, fmt.Sprintf("%q is %q here and %q there", name, h.settings[name], theirs.settings[name]))
		}
	}
	if len(differences) == 0 {
		return nil
	}
	return fmt.Errorf("%s: give both nodes the same genesis.json and [acs] settings", strings.Join(differences, "; "))
}
