package directory

import (
	"errors"
	"fmt"

	libp2pcrypto "github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/oortbft/oort/internal/wire"
	"github.com/oortbft/oort/p2p/internal/control"
)

const (
	maxSentries           = 8
	maxNodeSignatureBytes = 64
)

// A card tells the whole network which peer a validator is, and which sentries stand for it. It
// holds no address. The node key that the record names signs it.
type card struct {
	record    *Record
	sequence  uint64
	sentries  []peer.ID
	signature []byte
}

func signCard(key libp2pcrypto.PrivKey, record *Record, sentries []peer.ID) *card {
	c := &card{record: record, sequence: peer.TimestampSeq(), sentries: sentries}
	c.signature, _ = key.Sign(c.signedBytes()) // ed25519 cannot fail
	return c
}

func (c *card) writeBody(w *wire.Writer) {
	w.Bytes(c.record.Marshal())
	w.Uint(c.sequence)
	w.Int(len(c.sentries))
	for _, id := range c.sentries {
		w.Bytes([]byte(id))
	}
}

func (c *card) signedBytes() []byte {
	w := wire.Writer("oort/card/1/")
	c.writeBody(&w)
	return w
}

func (c *card) encode() []byte {
	w := wire.Writer{control.Card}
	c.writeBody(&w)
	w.Bytes(c.signature)
	return w
}

func readCard(r *wire.Reader) *card {
	record, err := UnmarshalRecord(r.Bytes(maxRecordBytes))
	if err != nil {
		r.Fail(err.Error())
	}
	c := &card{record: record, sequence: r.Uint()}
	for range r.Count(maxSentries, 1) {
		c.sentries = append(c.sentries, control.ReadID(r))
	}
	c.signature = r.Bytes(maxNodeSignatureBytes)
	return c
}

func (c *card) verify(chainID string) error {
	if err := c.record.Verify(chainID); err != nil {
		return err
	}
	key, err := c.record.ID().ExtractPublicKey()
	if err != nil {
		return fmt.Errorf("a card names a peer without a key: %w", err)
	}
	if valid, err := key.Verify(c.signedBytes(), c.signature); err != nil || !valid {
		return errors.New("a card is not signed by the node that it names")
	}
	return nil
}
