package directory

import (
	"cmp"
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
	// recordVersion 1 had neither a position nor a term.
	recordVersion = 2
	// FirstFreeRound is a round that no height reaches.
	FirstFreeRound = 1 << 30
	// maxKeyBytes bounds a consensus key or signature. ML-DSA-65's are the longest.
	maxKeyBytes    = 4096
	maxRecordBytes = 2*maxKeyBytes + control.MaxIDBytes + maxNodeSignatureBytes + 64
)

// A Record is what package p2p exports under that name.
type Record struct {
	PubKey    crypto.PubKey
	PeerID    string
	Height    int64
	Signature []byte

	SignedHeight int64
	SignedRound  int32

	Term          int64
	TermSignature []byte
}

// SignRecord signs a record of that height in the height before.
func SignRecord(signer types.PrivValidator, chainID, peerID string, height int64) (*Record, error) {
	record := &Record{PeerID: peerID, Height: height, SignedHeight: max(height-1, 0), SignedRound: FirstFreeRound}
	if err := record.Sign(signer, chainID); err != nil {
		return nil, err
	}
	return record, nil
}

// Sign has the signer sign a proposal, and checks the result.
func (r *Record) Sign(signer types.PrivValidator, chainID string) (err error) {
	r.PubKey, err = signer.GetPubKey()
	if err != nil {
		return fmt.Errorf("asking the signer for its key: %w", err)
	}
	proposal := r.proposal()
	if err := signer.SignProposal(chainID, proposal); err != nil {
		return fmt.Errorf("signing the validator record at height %d: %w", r.Height, err)
	}
	r.Signature = proposal.Signature
	return r.Verify(chainID)
}

// proposal names a block that cannot exist, so the signature is of no use in consensus.
func (r *Record) proposal() *cmtproto.Proposal {
	height, content := r.SignedHeight, fmt.Sprintf("oort/validator-record/2/%d/%s", r.Height, r.PeerID)
	if r.SignedRound == 0 {
		height, content = r.Height, "oort/validator-record/1/"+r.PeerID
	}
	hash := sha256.Sum256([]byte(content))
	return &cmtproto.Proposal{
		Type:      cmtproto.ProposalType,
		Height:    height,
		Round:     r.SignedRound,
		PolRound:  -1,
		BlockID:   cmtproto.BlockID{Hash: hash[:], PartSetHeader: cmtproto.PartSetHeader{Total: 1, Hash: hash[:]}},
		Timestamp: time.Unix(0, 0).UTC(),
	}
}

// SetTerm signs a term with the key of the peer that the record names.
func (r *Record) SetTerm(nodeKey crypto.PrivKey, term int64) (err error) {
	r.Term = term
	r.TermSignature, err = nodeKey.Sign(r.termBytes())
	return err
}

func (r *Record) termBytes() []byte {
	return fmt.Appendf(nil, "oort/validator-term/1/%d/%x", r.Term, r.Signature)
}

func (r *Record) hasOwnTerm() bool {
	key, err := r.ID().ExtractPublicKey()
	if err != nil {
		return false
	}
	valid, err := key.Verify(r.termBytes(), r.TermSignature)
	return err == nil && valid
}

// Verify checks the signature.
func (r *Record) Verify(chainID string) error {
	if id, err := peer.Decode(r.PeerID); err != nil || id.String() != r.PeerID {
		return fmt.Errorf("the validator record names %q, which is not a peer ID", r.PeerID)
	}
	if r.PubKey == nil || !r.PubKey.VerifySignature(types.ProposalSignBytes(chainID, r.proposal()), r.Signature) {
		return fmt.Errorf("the validator record is not signed by its key for the chain %q", chainID)
	}
	if r.Term != 0 && !r.hasOwnTerm() {
		return errors.New("the validator record's term is not signed by the node that it names")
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
	w.Int64(r.SignedHeight)
	w.Int64(int64(r.SignedRound))
	w.Int64(r.Term)
	w.Bytes(r.TermSignature)
	return w
}

// UnmarshalRecord reads what Marshal wrote. It does not check the signature.
func UnmarshalRecord(data []byte) (*Record, error) {
	r := wire.NewReader(data)
	version := r.Byte()
	if version < 1 || version > recordVersion {
		r.Fail(fmt.Sprintf("version %d is not known", version))
	}
	keyBytes := r.Bytes(maxKeyBytes)
	record := &Record{
		PeerID:    string(r.Bytes(control.MaxIDBytes)),
		Height:    r.Int64(math.MaxInt64),
		Signature: r.Bytes(maxKeyBytes),
	}
	if version > 1 {
		record.SignedHeight, record.SignedRound = r.Int64(math.MaxInt64), int32(r.Int64(math.MaxInt32))
		record.Term, record.TermSignature = r.Int64(math.MaxInt64), r.Bytes(maxNodeSignatureBytes)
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
	if other == nil {
		return true
	}
	return cmp.Or(cmp.Compare(r.Height, other.Height), cmp.Compare(r.Term, other.Term),
		cmp.Compare(r.PeerID, other.PeerID)) > 0
}
