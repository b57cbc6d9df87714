package message

import (
	"math"

	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/internal/wire"
)

// Signatures travel without the signer's address, which follows from the validator set. So a
// commit of the wrong size, or with an address out of place, has no encoding.

// A Precommit is one validator's signature on a block.
type Precommit struct {
	Height  int64
	Round   int32
	Index   int
	BlockID types.BlockID
	// Signature has no address once decoded.
	Signature types.ExtendedCommitSig
}

// PrecommitOf is a signed precommit as it is sent.
func PrecommitOf(vote *types.Vote) Precommit {
	return Precommit{
		Height:    vote.Height,
		Round:     vote.Round,
		Index:     int(vote.ValidatorIndex),
		BlockID:   vote.BlockID,
		Signature: vote.ExtendedCommitSig(),
	}
}

func (p Precommit) encode(w *wire.Writer) {
	w.Byte(kindPrecommit)
	w.Int64(p.Height)
	w.Int(int(p.Round))
	w.Int(p.Index)
	writeBlockID(w, p.BlockID)
	writeSignature(w, p.Signature)
}

func readPrecommit(r *wire.Reader) Precommit {
	p := Precommit{
		Height: r.Int64(maxHeight), Round: readRound(r), Index: r.Int(types.MaxVotesCount),
		BlockID: readBlockID(r), Signature: readSignature(r),
	}
	if p.Signature.BlockIDFlag != types.BlockIDFlagCommit {
		r.Fail("a precommit is not for a block")
	}
	return p
}

// EncodeCommit encodes a commit for a block, leaving out its height.
func EncodeCommit(commit *types.ExtendedCommit) []byte {
	var w wire.Writer
	w.Int(int(commit.Round))
	writeBlockID(&w, commit.BlockID)
	for _, signature := range commit.ExtendedSignatures {
		writeSignature(&w, signature)
	}
	return w
}

// SplitCommit cuts the output of EncodeCommit into its head and its signatures, with nil for those absent.
func SplitCommit(data []byte) (head []byte, signatures [][]byte) {
	r := wire.NewReader(data)
	next := func() (piece []byte) {
		piece, data = data[:len(data)-r.Len()], data[len(data)-r.Len():]
		return piece
	}
	readRound(r)
	readBlockID(r)
	for head = next(); r.Len() > 0; {
		absent := readSignature(r).BlockIDFlag == types.BlockIDFlagAbsent
		signatures = append(signatures, next())
		if absent {
			signatures[len(signatures)-1] = nil
		}
	}
	return head, signatures
}

// JoinCommit undoes SplitCommit.
func JoinCommit(head []byte, signatures [][]byte) []byte {
	w := append(make(wire.Writer, 0, len(head)+listSize(signatures)), head...)
	for _, signature := range signatures {
		w.Fixed(signature)
		if signature == nil {
			w.Byte(byte(types.BlockIDFlagAbsent))
		}
	}
	return w
}

// EncodeCommitSig is a signature as SplitCommit gives it for a commit without extensions.
func EncodeCommitSig(signature types.CommitSig) []byte {
	var w wire.Writer
	writeSignature(&w, types.ExtendedCommitSig{CommitSig: signature})
	return w
}

// DecodeCommit reads a commit of the given height and validators. It verifies no signature.
func DecodeCommit(data []byte, height int64, validators *types.ValidatorSet) (*types.ExtendedCommit, error) {
	r := wire.NewReader(data)
	commit := &types.ExtendedCommit{Height: height, Round: readRound(r), BlockID: readBlockID(r)}
	for _, validator := range validators.Validators {
		signature := readSignature(r)
		if signature.BlockIDFlag != types.BlockIDFlagAbsent {
			signature.ValidatorAddress = validator.Address
		}
		commit.ExtendedSignatures = append(commit.ExtendedSignatures, signature)
	}
	if err := r.Finish(); err != nil {
		return nil, err
	}
	return commit, nil
}

// EncodeBlockID gives a complete block ID its one encoding.
func EncodeBlockID(id types.BlockID) []byte {
	var w wire.Writer
	writeBlockID(&w, id)
	return w
}

// DecodeBlockID reads what EncodeBlockID wrote.
func DecodeBlockID(data []byte) (types.BlockID, error) {
	r := wire.NewReader(data)
	id := readBlockID(r)
	return id, r.Finish()
}

func readRound(r *wire.Reader) int32 { return int32(r.Int(math.MaxInt32)) }

func writeBlockID(w *wire.Writer, id types.BlockID) {
	w.Fixed(id.Hash)
	w.Int(int(id.PartSetHeader.Total))
	w.Fixed(id.PartSetHeader.Hash)
}

func readBlockID(r *wire.Reader) types.BlockID {
	hash, parts, partsHash := r.Hash(), r.Int(int(types.MaxBlockPartsCount)), r.Hash()
	if parts == 0 {
		r.Fail("a block has no parts")
	}
	return types.BlockID{Hash: hash[:], PartSetHeader: types.PartSetHeader{Total: uint32(parts), Hash: partsHash[:]}}
}

func writeSignature(w *wire.Writer, s types.ExtendedCommitSig) {
	w.Byte(byte(s.BlockIDFlag))
	if s.BlockIDFlag == types.BlockIDFlagAbsent {
		return
	}
	StampedSignature{s.Timestamp, s.Signature}.encode(w)
	w.Bytes(s.Extension)
	w.Bytes(s.ExtensionSignature)
}

func readSignature(r *wire.Reader) types.ExtendedCommitSig {
	flag := types.BlockIDFlag(r.Byte())
	if flag != types.BlockIDFlagCommit && flag != types.BlockIDFlagNil {
		if flag != types.BlockIDFlagAbsent {
			r.Fail("unknown kind of signature")
		}
		return types.NewExtendedCommitSigAbsent()
	}
	signed := readStampedSignature(r)
	return types.ExtendedCommitSig{
		CommitSig:          types.CommitSig{BlockIDFlag: flag, Timestamp: signed.Timestamp, Signature: signed.Signature},
		Extension:          readOwn(r, types.MaxVoteExtensionSize),
		ExtensionSignature: readOwn(r, types.MaxSignatureSize),
	}
}

// readOwn copies: signatures outlive their frame, and must not keep it in memory.
func readOwn(r *wire.Reader, limit int) []byte { return append([]byte(nil), r.Bytes(limit)...) }
