package assembly

import (
	"errors"

	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"
)

// A Block is a CometBFT block with its encoding, which its parts share.
type Block struct {
	*types.Block
	Encoded []byte
	Parts   *types.PartSet
	ID      types.BlockID
}

func seal(block *types.Block) (*Block, error) {
	proto, err := block.ToProto()
	if err != nil {
		return nil, err
	}
	encoded, err := proto.Marshal()
	if err != nil {
		return nil, err
	}
	parts := types.NewPartSetFromData(encoded, types.BlockPartSizeBytes)
	return &Block{block, encoded, parts, types.BlockID{Hash: block.Hash(), PartSetHeader: parts.Header()}}, nil
}

// Decode reads a block. If an ID is given, only bytes that it names are decoded.
func Decode(encoded []byte, id *types.BlockID) (*Block, error) {
	if len(encoded) == 0 {
		return nil, errors.New("it is empty")
	}
	parts := types.NewPartSetFromData(encoded, types.BlockPartSizeBytes)
	if id != nil && !parts.HasHeader(id.PartSetHeader) {
		return nil, errors.New("it is not the block that the votes are for")
	}
	var proto cmtproto.Block
	if err := proto.Unmarshal(encoded); err != nil {
		return nil, err
	}
	block, err := types.BlockFromProto(&proto)
	if err != nil {
		return nil, err
	}
	if id != nil && !block.HashesTo(id.Hash) {
		return nil, errors.New("its hash is not the one that the votes are for")
	}
	return &Block{block, encoded, parts, types.BlockID{Hash: block.Hash(), PartSetHeader: parts.Header()}}, nil
}
