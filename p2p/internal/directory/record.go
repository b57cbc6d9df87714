package directory

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/cometbft/cometbft/crypto"
	"github.com/cometbft/cometbft/crypto/encoding"
	cmtcrypto "github.com/cometbft/cometbft/proto/tendermint/crypto"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/oortbft/oort/internal/wire"
	"github.com/oortbft/oort/p2p/internal/control"
)

const (
	recordVersion = 1
	// maxKeyBytes bounds a consensus key or signature. ML-DSA-65's are the longest.
	maxKeyBytes    = 4096
	maxRecordBytes = 2*maxKeyBytes + control.MaxIDBytes + 32
)

// A Record is what package p2p exports under that name.
type Record struct {
	PubKey    crypto.PubKey
	PeerID    string
	Height    int64
	Signature []byte
}

// SignRecord has the signer sign a proposal, and checks the result.
func SignRecord(signer types.PrivValidator, chainID, peerID string, height int64) (*Record, error) {
	key, err := signer.GetPubKey()
	if err != nil {
		return nil, fmt.Errorf("asking the signer for its key: %w", err)
	}
	record := &Record{PubKey: key, PeerID: peerID, Height: height}
	proposal := record.proposal()
	if err := signer.SignProposal(chainID, proposal); err != nil {
		return nil, fmt.Errorf("signing the validator record at height %d: %w", height, err)
	}
	record.Signature = proposal.Signature
	if err := record.Verify(chainID); err != nil {
		return nil, err
	}
	return record, nil
}

// proposal names a block that cannot exist, so the signature is of no use in consensus.
func (r *Record) proposal() *cmtproto.Proposal {
	hash := sha256.Sum256([]byte("oort/validator-record/1/" + r.PeerID))
	return &cmtproto.Proposal{
		Type:      cmtproto.ProposalType,
		Height:    r.Height,
		PolRound:  -1,
		BlockID:   cmtproto.BlockID{Hash: hash[:], PartSetHeader: cmtproto.PartSetHeader{Total: 1, Hash: hash[:]}},
		Timestamp: time.Unix(0, 0).UTC(),
	}
}

// Verify checks the signature.
func (r *Record) Verify(chainID string) error {
	if id, err := peer.Decode(r.PeerID); err != nil || id.String() != r.PeerID {
		return fmt.Errorf("the validator record names %q, which is not a peer ID", r.PeerID)
	}
	if r.PubKey == nil || !r.PubKey.VerifySignature(types.ProposalSignBytes(chainID, r.proposal()), r.Signature) {
		return fmt.Errorf("the validator record is not signed by its key for the chain %q", chainID)
	}
	return nil
}

// VerifyFor also checks that the record names id: anyone can show a copy of another's.
func (r *Record) VerifyFor(chainID string, id peer.ID) error {
	if r.PeerID != id.String() {
		return fmt.Errorf("the validator record is for the peer %q, not %s", r.PeerID, id)
	}
	return r.Verify(chainID)
}

// Marshal returns the record's stored and wire form.
func (r *Record) Marshal() []byte {
	// A key of no known type is written as empty, which UnmarshalRecord refuses.
	key, _ := encoding.PubKeyToProto(r.PubKey)
	keyBytes, _ := key.Marshal()
	var w wire.Writer
	w.Byte(recordVersion)
	w.Bytes(keyBytes)
	w.Bytes([]byte(r.PeerID))
	w.Int64(r.Height)
	w.Bytes(r.Signature)
	return w
}

// UnmarshalRecord reads what Marshal wrote. It does not check the signature.
func UnmarshalRecord(data []byte) (*Record, error) {
	r := wire.NewReader(data)
	if version := r.Byte(); version != recordVersion {
		r.Fail(fmt.Sprintf("version %d is not known", version))
	}
	keyBytes := r.Bytes(maxKeyBytes)
	record := &Record{
		PeerID:    string(r.Bytes(control.MaxIDBytes)),
		Height:    r.Int64(math.MaxInt64),
		Signature: r.Bytes(maxKeyBytes),
	}
	var key cmtcrypto.PublicKey
	err := errors.Join(r.Finish(), key.Unmarshal(keyBytes))
	if err == nil {
		record.PubKey, err = encoding.PubKeyFromProto(key)
	}
	if err != nil {
		return nil, fmt.Errorf("reading a validator record: %w", err)
	}
	return record, nil
}

// Address is the key's consensus address.
func (r *Record) Address() string { return string(r.PubKey.Address()) }

// ID is empty unless the record names a peer ID.
func (r *Record) ID() peer.ID {
	id, _ := peer.Decode(r.PeerID)
	return id
}

// outranks orders the records of one key in the same way on every node.
func (r *Record) outranks(other *Record) bool {
	return other == nil || r.Height > other.Height || (r.Height == other.Height && r.PeerID > other.PeerID)
}
