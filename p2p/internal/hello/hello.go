// Package hello is the first message of a link, and says whether two nodes belong to one chain.
package hello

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

// A Hello is the first message of a link in each direction. In every wire version it starts with
// the version, so that nodes that differ can say so.
type Hello struct {
	Version     uint64
	ChainID     string
	GenesisHash []byte
	Settings    map[string]string
	Info        Info
	Addresses   []string
	// Relays counts the nodes that the connection passes through. Only the dialler knows it.
	Relays int
	// Instance is drawn at each start. It tells a restart from a second node with the same key.
	Instance uint64
	// Observed is the receiver's address as the sender sees it, or empty.
	Observed string
	Record   *directory.Record
}

// Encode returns the wire form.
func (h Hello) Encode() []byte {
	var w wire.Writer
	w.Uint(h.Version)
	control.WriteText(&w, h.ChainID)
	w.Bytes(h.GenesisHash)
	w.Int(len(h.Settings))
	for _, name := range slices.Sorted(maps.Keys(h.Settings)) {
		control.WriteText(&w, name)
		control.WriteText(&w, h.Settings[name])
	}
	for _, text := range []string{h.Info.Moniker, h.Info.Version, h.Info.RPCAddress, h.Info.TxIndex} {
		control.WriteText(&w, text)
	}
	w.Int(len(h.Addresses))
	for _, text := range h.Addresses {
		control.WriteText(&w, text)
	}
	w.Int(h.Relays)
	w.Uint(h.Instance)
	control.WriteText(&w, h.Observed)
	if h.Record != nil {
		w.Fixed(h.Record.Marshal())
	}
	return w
}

// Decode reads nothing past the version of a hello in another version.
func Decode(data []byte) (Hello, error) {
	r := wire.NewReader(data)
	h := Hello{Version: r.Uint(), Settings: map[string]string{}}
	if h.Version != link.WireVersion {
		return h, r.Err()
	}
	h.ChainID = control.ReadText(r)
	h.GenesisHash = r.Bytes(control.MaxTextBytes)
	for range r.Count(maxSettings, 2) {
		name := control.ReadText(r)
		h.Settings[name] = control.ReadText(r)
	}
	h.Info = Info{
		Moniker: control.ReadText(r), Version: control.ReadText(r),
		RPCAddress: control.ReadText(r), TxIndex: control.ReadText(r),
	}
	for range r.Count(address.Max, 1) {
		h.Addresses = append(h.Addresses, control.ReadText(r))
	}
	h.Relays, h.Instance, h.Observed = r.Int(MaxRelays), r.Uint(), control.ReadText(r)
	if r.Len() == 0 {
		return h, r.Err()
	}
	var err error
	h.Record, err = directory.UnmarshalRecord(r.Rest())
	return h, err
}

// Mismatch says all that keeps the two nodes from one chain, or returns nil.
func (h Hello) Mismatch(theirs Hello) error {
	if theirs.Version != h.Version {
		return fmt.Errorf("the wire version is %d here and %d there: run the same release on both",
			h.Version, theirs.Version)
	}
	var differences []string
	note := func(format string, values ...any) { differences = append(differences, fmt.Sprintf(format, values...)) }
	if theirs.ChainID != h.ChainID {
		note("the chain ID is %q here and %q there", h.ChainID, theirs.ChainID)
	} else if !bytes.Equal(theirs.GenesisHash, h.GenesisHash) {
		note("the genesis hash is %X here and %X there", h.GenesisHash, theirs.GenesisHash)
	}
	names := slices.AppendSeq(slices.Collect(maps.Keys(h.Settings)), maps.Keys(theirs.Settings))
	slices.Sort(names)
	for _, name := range slices.Compact(names) {
		if h.Settings[name] != theirs.Settings[name] {
			note("%q is %q here and %q there", name, h.Settings[name], theirs.Settings[name])
		}
	}
	if len(differences) == 0 {
		return nil
	}
	return fmt.Errorf("%s: give both nodes the same genesis.json and [acs] settings", strings.Join(differences, "; "))
}
