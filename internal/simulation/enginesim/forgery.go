package enginesim

import (
	"crypto/sha256"
	"slices"
	"time"

	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/internal/message"
)

// A forgery is a manifest that an adversary A-Casts in place of its core's.
type forgery struct {
	manifest   []byte
	real, hash message.Hash
}

// must is for steps that fail only if the simulator itself is wrong.
func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func (a *adversary) vote(p message.Precommit) *types.Vote {
	return &types.Vote{
		Type: cmtproto.PrecommitType, Height: p.Height, Round: p.Round, BlockID: p.BlockID, Timestamp: p.Signature.Timestamp,
		ValidatorAddress: a.machine.address, ValidatorIndex: int32(p.Index), Signature: p.Signature.Signature,
	}
}

func (a *adversary) sign(p message.Precommit, chain string) message.Precommit {
	p.Signature.Signature = must(a.machine.key.Sign(types.VoteSignBytes(chain, a.vote(p).ToProto())))
	return p
}

func decodeManifest(encoded []byte) message.Manifest {
	const anySize = types.MaxBlockSizeBytes
	return must(message.DecodeManifest(encoded, message.ManifestLimits{LastCommit: anySize, Evidence: anySize, Txs: anySize, Entries: anySize}))
}

func (a *adversary) forge(encoded []byte, height int64) []byte {
	hash := sha256.Sum256(encoded)
	swap, known := a.forged[hash]
	if !known {
		manifest := decodeManifest(encoded)
		changed := a.slant(&manifest, height)
		if a.tries(forgedProposals) {
			a.spoilManifest(&manifest, height)
			changed = true
		}
		if changed {
			swap = forgery{manifest: manifest.Encode(), real: hash}
			swap.hash = sha256.Sum256(swap.manifest)
		}
	}
	a.forged[hash], a.lastSwap = swap, swap
	if swap.manifest == nil {
		return encoded
	}
	return swap.manifest
}

func (a *adversary) spoilManifest(manifest *message.Manifest, height int64) {
	w := a.world
	switch choice := w.random.IntN(10); {
	case choice == 0:
		manifest.LastCommit = a.garble(append(slices.Clone(manifest.LastCommit), make([]byte, w.random.IntN(2))...))
	case choice == 1:
		manifest.Evidence = []byte{0x0a, 0x02, 0x12, 0x00} // an attack on a light client, with nothing in it
	case choice == 2 && len(manifest.Txs) > 0:
		manifest.Txs[0].Size++
	case choice == 3:
		manifest.Txs = append(manifest.Txs, manifest.Txs...)
		manifest.History = pick[int64](w, 0, 1<<40)
	case height == 1 || a.machine.blocks.Base() != 1:
	case choice <= 6:
		validators := must(a.machine.states.LoadValidators(height - 1))
		commit := must(message.DecodeCommit(manifest.LastCommit, height-1, validators))
		manifest.LastCommit = message.EncodeCommit(a.spoilCommit(commit, validators))
	default:
		manifest.Evidence = a.someEvidence(height)
	}
}

// spoilCommit thins a commit to about a quorum, and may backdate or garble a signature in it.
func (a *adversary) spoilCommit(commit *types.ExtendedCommit, validators *types.ValidatorSet) *types.ExtendedCommit {
	w := a.world
	self, _ := validators.GetByAddress(a.machine.address)
	other := w.random.IntN(commit.Size())
	signature := &commit.ExtendedSignatures[other]
	if w.oneIn(3) && signature.BlockIDFlag == types.BlockIDFlagCommit {
		signature.Signature = a.garble(signature.Signature)
		return commit
	}
	*signature = types.NewExtendedCommitSigAbsent()
	if own := commit.ExtendedSignatures[self]; own.BlockIDFlag == types.BlockIDFlagCommit {
		own.Timestamp = genesisTime.Add(-time.Hour)
		precommit := message.Precommit{Height: commit.Height, Round: commit.Round, Index: int(self), BlockID: commit.BlockID, Signature: own}
		commit.ExtendedSignatures[self] = a.sign(precommit, chainID).Signature
	}
	return commit
}

// someEvidence accuses the adversary itself at an earlier height. For each height it is the same, so
// it may be fresh, committed or expired; and sometimes it is false.
func (a *adversary) someEvidence(below int64) []byte {
	w := a.world
	item := a.doubleVote(1 + w.random.Int64N(below-1))
	if w.oneIn(3) {
		honest := pick(w, w.honest()...).address
		item.VoteA.ValidatorAddress, item.VoteB.ValidatorAddress = honest, honest
	}
	data := types.EvidenceData{Evidence: types.EvidenceList{item}}
	return must(must(data.ToProto()).Marshal())
}

func (a *adversary) doubleVote(height int64) *types.DuplicateVoteEvidence {
	m := a.machine
	meta, validators := m.blocks.LoadBlockMeta(height), must(m.states.LoadValidators(height))
	index, _ := validators.GetByAddress(m.address)
	vote := func(hash []byte) *types.Vote {
		p := message.Precommit{Height: height, Index: int(index), BlockID: types.BlockID{Hash: hash, PartSetHeader: meta.BlockID.PartSetHeader}}
		p.Signature.Timestamp = meta.Header.Time
		return a.vote(a.sign(p, chainID))
	}
	return must(types.NewDuplicateVoteEvidence(vote(meta.BlockID.Hash), vote(meta.Header.ValidatorsHash), meta.Header.Time, validators))
}

// falsify spoils one block of an answer.
func (a *adversary) falsify(answer message.Blocks) message.Blocks {
	w := a.world
	if len(answer.Blocks) == 0 || len(answer.Blocks[0].Block) == 0 || w.oneIn(6) {
		return message.Blocks{Base: pick[int64](w, 0, 1<<40)}
	}
	target := &answer.Blocks[w.random.IntN(len(answer.Blocks))]
	encoded := new(cmtproto.Block)
	block := must(types.BlockFromProto(must(encoded, encoded.Unmarshal(target.Block))))
	validators := must(a.machine.states.LoadValidators(block.Height))
	commit := must(message.DecodeCommit(target.Commit, block.Height, validators))
	self, _ := validators.GetByAddress(a.machine.address)

	// A well-formed block that nobody agreed on.
	rival := types.MakeBlock(block.Height, append(block.Txs, types.Tx("smuggled")), block.LastCommit, block.Evidence.Evidence)
	dataHash := rival.DataHash
	rival.Header = block.Header
	rival.DataHash = dataHash
	rivalID := types.BlockID{Hash: rival.Hash(), PartSetHeader: must(rival.MakePartSet(types.BlockPartSizeBytes)).Header()}
	rivalBytes := must(must(rival.ToProto()).Marshal())

	switch w.random.IntN(5) {
	case 0:
		target.Block = a.garble(target.Block)
	case 1: // under the real block's commit
		target.Block = rivalBytes
	case 2: // under the real block's signatures
		target.Block, commit.BlockID = rivalBytes, rivalID
	case 3: // signed by the adversary alone
		target.Block, commit.BlockID = rivalBytes, rivalID
		for i, signature := range commit.ExtendedSignatures {
			commit.ExtendedSignatures[i] = types.NewExtendedCommitSigAbsent()
			if i == int(self) && signature.BlockIDFlag == types.BlockIDFlagCommit {
				precommit := message.Precommit{Height: block.Height, Round: commit.Round, Index: i, BlockID: rivalID, Signature: signature}
				commit.ExtendedSignatures[i] = a.sign(precommit, chainID).Signature
			}
		}
	default:
		a.spoilCommit(commit, validators)
	}
	target.Commit = message.EncodeCommit(commit)
	return answer
}
