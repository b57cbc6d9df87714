package p2p

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/oortbft/oort/internal/link"
	"github.com/oortbft/oort/internal/wire"
)

const (
	maxTextBytes = 256
	maxSettings  = 16
)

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
	record *Record
}

func (h hello) encode() []byte {
	var w wire.Writer
	w.Uint(h.version)
	writeText(&w, h.chainID)
	w.Bytes(h.genesisHash)
	w.Int(len(h.settings))
	for _, name := range slices.Sorted(maps.Keys(h.settings)) {
		writeText(&w, name)
		writeText(&w, h.settings[name])
	}
	for _, text := range []string{h.info.Moniker, h.info.Version, h.info.RPCAddress, h.info.TxIndex} {
		writeText(&w, text)
	}
	w.Int(len(h.addresses))
	for _, address := range h.addresses {
		writeText(&w, address)
	}
	w.Int(h.relays)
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
	h.chainID = readText(r)
	h.genesisHash = r.Bytes(maxTextBytes)
	for range r.Count(maxSettings, 2) {
		name := readText(r)
		h.settings[name] = readText(r)
	}
	h.info = Info{Moniker: readText(r), Version: readText(r), RPCAddress: readText(r), TxIndex: readText(r)}
	for range r.Count(maxAddresses, 1) {
		h.addresses = append(h.addresses, readText(r))
	}
	h.relays = r.Int(maxRelays)
	if r.Len() == 0 {
		return h, r.Err()
	}
	var err error
	h.record, err = UnmarshalRecord(r.Rest())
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

// writeText cuts text to the length that readText takes.
func writeText(w *wire.Writer, text string) { w.Bytes([]byte(text[:min(len(text), maxTextBytes)])) }

func readText(r *wire.Reader) string {
	return strings.ToValidUTF8(string(r.Bytes(maxTextBytes)), "")
}
