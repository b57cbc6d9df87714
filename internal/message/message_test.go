package message

import (
	"bytes"
	"testing"
	"time"

	"github.com/cometbft/cometbft/crypto/ed25519"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/protocol/quorum"
)

var (
	someBlock = types.BlockID{Hash: bytes.Repeat([]byte{1}, 32), PartSetHeader: types.PartSetHeader{Total: 2, Hash: bytes.Repeat([]byte{2}, 32)}}
	someSig   = types.ExtendedCommitSig{
		CommitSig: types.CommitSig{BlockIDFlag: types.BlockIDFlagCommit, Timestamp: time.Unix(1e9, 5).UTC(), Signature: []byte("signed")},
		Extension: []byte("extended"), ExtensionSignature: []byte("signed too"),
	}
	someManifest = Manifest{History: 3, LastCommit: []byte("commit"), Evidence: []byte("evidence"), Txs: []TxRef{{Hash{1}, 60, 7}, {Hash{2}, 40, 0}},
		Alters: true, Unlisted: true, Awaited: 2}
	someLimits = ManifestLimits{LastCommit: 10, Evidence: 10, Txs: 100, Entries: 100}
	samples    = []Message{
		Status{Height: 9, Base: 1, Session: Session{1}, Round: 2, GivenUp: 3, Stored: true, AppHash: []byte("app"), ResultsHash: []byte("results")},
		Batch{Height: 9, Session: Session{2}, Round: 1, Items: []Item{
			Agreement("echo"), Proposal{Manifest: []byte("manifest"), Bodies: [][]byte{[]byte("tx")}},
			Sketch{Hash: Hash{3}, Outline: []byte("outline"), Patch: []byte("patch"), Bodies: [][]byte{[]byte("tx")}},
			ReturnedPrevote{Prevote{BlockID: someBlock, Signature: StampedSignature{time.Unix(5, 6).UTC(), []byte("signed")}}},
			Prevote{BlockID: someBlock, Signature: StampedSignature{someSig.Timestamp, someSig.Signature}},
		}},
		Precommit{Height: 9, Round: 1, Index: 2, BlockID: someBlock, Signature: someSig},
		WantBodies{Height: 9, Room: 7, Block: true, Hashes: []Hash{{1}, {2}}},
		WantPatch{Height: 9, Hash: Hash{3}, Signatures: quorum.SetOf(1), Txs: quorum.SetOf(0, 70)},
		Bodies{Bodies: [][]byte{[]byte("tx"), {}}},
		WantBlocks{From: 5, Count: 64, Room: 9, CommitsOnly: true},
		Blocks{Base: 2, Oversize: true, Blocks: []Committed{{Block: []byte("block"), Commit: []byte("commit")}}},
	}
)

func TestEveryMessageComesBackWholeAndNoPrefixDecodes(t *testing.T) {
	for _, sample := range samples {
		frame := Encode(sample)
		decoded, err := Decode(frame)
		require.NoError(t, err)
		require.Equal(t, sample, decoded)
		for cut := range frame {
			_, err := Decode(frame[:cut])
			require.Error(t, err, "%T cut at %d", sample, cut)
		}
	}
}

func TestAManifestPastTheChainsLimitsIsRefused(t *testing.T) {
	encoded := someManifest.Encode()
	decoded, err := DecodeManifest(encoded, someLimits)
	require.NoError(t, err)
	require.Equal(t, someManifest, decoded)
	for _, limits := range []ManifestLimits{{5, 10, 2, 100}, {10, 7, 2, 100}, {10, 10, 1, 100}, {10, 10, 2, 99}} {
		_, err := DecodeManifest(encoded, limits)
		require.Error(t, err, "%+v", limits)
	}
}

func FuzzDecode(f *testing.F) {
	for _, sample := range samples {
		f.Add(Encode(sample))
	}
	f.Fuzz(func(t *testing.T, frame []byte) {
		decoded, err := Decode(frame)
		if err != nil {
			return
		}
		require.Equal(t, frame, Encode(decoded))
		if batch, ok := decoded.(Batch); ok {
			size := BatchOverhead
			for _, item := range batch.Items {
				size += item.Size()
			}
			require.LessOrEqual(t, len(frame), size, "flow control would undercount")
		}
	})
}

func FuzzDecodeManifest(f *testing.F) {
	f.Add(someManifest.Encode())
	f.Fuzz(func(t *testing.T, data []byte) {
		if manifest, err := DecodeManifest(data, someLimits); err == nil {
			require.Equal(t, data, manifest.Encode())
			require.LessOrEqual(t, len(data), someLimits.MaxBytes())
		}
	})
}

func FuzzDecodeCommit(f *testing.F) {
	validators := types.NewValidatorSet([]*types.Validator{
		types.NewValidator(ed25519.GenPrivKeyFromSecret([]byte("a")).PubKey(), 1),
		types.NewValidator(ed25519.GenPrivKeyFromSecret([]byte("b")).PubKey(), 1),
	})
	f.Add(EncodeCommit(&types.ExtendedCommit{BlockID: someBlock, ExtendedSignatures: []types.ExtendedCommitSig{someSig, types.NewExtendedCommitSigAbsent()}}))
	f.Fuzz(func(t *testing.T, data []byte) {
		commit, err := DecodeCommit(data, 4, validators)
		if err != nil {
			return
		}
		require.Equal(t, data, EncodeCommit(commit))
		require.Equal(t, data, JoinCommit(SplitCommit(data)))
		require.NotEmpty(t, commit.ToCommit().Hash()) // panics on a time that protobuf cannot hold
	})
}
