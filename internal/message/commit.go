package message

import (
	"math"
	"time"

	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/internal/wire"
)

// Signatures travel without the signer's address, which follows from the validator set. So a
// commit of the wrong size, or with an address out of place, has no encoding.

// Protobuf holds the years 1 to 9999, and CometBFT panics on a time outside them.
const (
	firstSecond = -62135596800
	lastSecond  = 253402300799
)

// A Precommit is one validator's signature on a block.
type Precommit struct {
	Height  int64
	Round   int32
	Index   int
	BlockID types.BlockID
	// Signature has no address once decoded.
	Signature types.ExtendedCommitSig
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
		Height: r.Int64(maxHeight), Round: int32(r.Int(math.MaxInt32)), Index: r.Int(types.MaxVotesCount),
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

// DecodeCommit reads a commit of the given height and validators. It verifies no signature.
func DecodeCommit(data []byte, height int64, validators *types.ValidatorSet) (*types.ExtendedCommit, error) {
	r := wire.NewReader(data)
	commit := &types.ExtendedCommit{Height: height, Round: int32(r.Int(math.MaxInt32)), BlockID: readBlockID(r)}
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
	w.Int64(s.Timestamp.Unix() - firstSecond)
	w.Int(s.Timestamp.Nanosecond())
	w.Bytes(s.Signature)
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
	stamp := time.Unix(r.Int64(lastSecond-firstSecond)+firstSecond, r.Int64(int64(time.Second)-1)).UTC()
	// Signatures outlive their frame, so they must not keep it in memory.
	own := func(limit int) []byte { return append([]byte(nil), r.Bytes(limit)...) }
	return types.ExtendedCommitSig{
		CommitSig:          types.CommitSig{BlockIDFlag: flag, Timestamp: stamp, Signature: own(types.MaxSignatureSize)},
		Extension:          own(types.MaxVoteExtensionSize),
		ExtensionSignature: own(types.MaxSignatureSize),
	}
}
