package sketch

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/internal/message"
	"github.com/oortbft/oort/protocol/quorum"
)

var limits = message.ManifestLimits{LastCommit: 1 << 16, Txs: 1 << 20, Entries: message.MaxProposalTxs}

type pool []message.TxRef

func (p *pool) Arrivals(after uint64, each func(types.TxKey, int, int64)) uint64 {
	for _, ref := range (*p)[after:] {
		each(ref.Hash, ref.Size, ref.Gas)
	}
	return uint64(len(*p))
}

func tx(serial int) message.TxRef {
	return message.TxRef{Hash: sha256.Sum256(binary.AppendUvarint(nil, uint64(serial))), Size: 1 + serial%300, Gas: int64(serial % 7)}
}

func txs(from, to int) (refs pool) {
	for serial := from; serial < to; serial++ {
		refs = append(refs, tx(serial))
	}
	return refs
}

// commitOf has every signature but the second.
func commitOf(n int) []types.ExtendedCommitSig {
	commit := make([]types.ExtendedCommitSig, n)
	for i := range commit {
		commit[i].CommitSig = types.CommitSig{BlockIDFlag: types.BlockIDFlagCommit, Timestamp: time.Unix(1e9, 0), Signature: bytes.Repeat([]byte{byte(i)}, 64)}
	}
	commit[1] = types.NewExtendedCommitSigAbsent()
	return commit
}

// A trip is one manifest on its way to one receiver.
type trip struct {
	encoded, outline []byte
	encoder          Encoder
	*Decoder
}

func send(t testing.TB, listed pool, commit []types.ExtendedCommitSig, candidates *Candidates) trip {
	id := types.BlockID{Hash: make([]byte, 32), PartSetHeader: types.PartSetHeader{Total: 1, Hash: make([]byte, 32)}}
	manifest := &message.Manifest{
		History: 1, Alters: true, Txs: listed, Awaited: min(1, len(listed)),
		LastCommit: message.EncodeCommit(&types.ExtendedCommit{BlockID: id, ExtendedSignatures: commit}),
	}
	sent := trip{encoded: manifest.Encode(), encoder: NewEncoder(manifest)}
	hash := sha256.Sum256(sent.encoded)
	sent.outline = sent.encoder.Outline(hash, len(listed))
	var err error
	sent.Decoder, err = Open(hash, sent.outline, candidates, limits)
	require.NoError(t, err)
	candidates.Refresh()
	return sent
}

func TestAThousandTransactionsAndALargeCommitTakeUnderFourKilobytes(t *testing.T) {
	held := txs(0, 1200)
	sent := send(t, held[:1000], commitOf(150), NewCandidates(&held, commitOf(150)))
	require.Equal(t, sent.encoded, sent.Decode())
	require.Less(t, len(sent.outline), 4000)
}

func TestWhatArrivesLateOrByAPatchCompletesASketch(t *testing.T) {
	held, commit := txs(0, 8), commitOf(5)
	held[2].Gas++
	late := commit[3]
	commit[0].Timestamp, commit[3] = time.Unix(2e9, 0), types.NewExtendedCommitSigAbsent()
	candidates := NewCandidates(&held, commit)
	sent := send(t, append(txs(0, 10), tx(4)), commitOf(5), candidates)
	require.Nil(t, sent.Decode())

	held, commit[3] = append(held, tx(8)), late
	candidates.Refresh()
	require.Nil(t, sent.Decode())
	signatures, places := sent.Gaps()
	require.Equal(t, [2]quorum.Set{quorum.SetOf(0), quorum.SetOf(2, 9)}, [2]quorum.Set{signatures, places})

	named, err := sent.Apply(sent.encoder.Patch(signatures.With(1).With(99), places.With(99)))
	require.NoError(t, err)
	require.Equal(t, []message.TxRef{tx(2), tx(9)}, named)
	require.Equal(t, sent.encoded, sent.Decode())
}

func TestMarksThatFitSeveralTransactionsAreReadWithoutHelp(t *testing.T) {
	const seed = 1
	random, doubtful := rand.New(rand.NewPCG(seed, 0)), 0
	held := txs(0, 8000)
	for range 30 {
		random.Shuffle(len(held), func(i, j int) { held[i], held[j] = held[j], held[i] })
		sent := send(t, held[6000:], commitOf(2), NewCandidates(&held, commitOf(2)))
		require.Equal(t, sent.encoded, sent.Decode(), "seed %d", seed)
		if slices.ContainsFunc(sent.places, func(s *slot) bool { return len(s.fits) > 1 }) {
			doubtful++
		}
	}
	require.Greater(t, doubtful, 10)
}

func TestAWrongReadingGivesNothing(t *testing.T) {
	held := txs(0, 3)
	held[1].Size++ // which no id covers
	sent := send(t, txs(0, 3), commitOf(2), NewCandidates(&held, commitOf(2)))
	require.Nil(t, sent.Decode())
	signatures, places := sent.Gaps()
	require.True(t, signatures.IsEmpty() && places.IsEmpty(), "only the whole manifest can help")
}

func FuzzPuzzle(f *testing.F) {
	held := txs(0, 4)
	sent := send(f, txs(0, 5), commitOf(3), NewCandidates(nil, commitOf(3)))
	f.Add(sent.outline, sent.encoder.Patch(quorum.SetOf(0), quorum.SetOf(1, 4)))
	f.Fuzz(func(t *testing.T, outline, patch []byte) {
		candidates := NewCandidates(&held, commitOf(3))
		candidates.Refresh()
		decoder, err := Open(sha256.Sum256(sent.encoded), outline, candidates, limits)
		if err != nil {
			return
		}
		solved := decoder.Decode()
		for range 2 {
			_, _ = decoder.Apply(patch) // a bad one may have been applied in part
			decoder.Gaps()
			if solved == nil {
				solved = decoder.Decode()
			}
		}
		if solved != nil {
			require.Equal(t, sent.encoded, solved)
		}
	})
}
