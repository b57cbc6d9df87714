package bodies

import (
	"crypto/sha256"
	"runtime"
	"testing"
	"time"
	"weak"

	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/consensus/internal/limits"
	"github.com/oortbft/oort/consensus/internal/sketch"
	"github.com/oortbft/oort/internal/link"
	"github.com/oortbft/oort/internal/message"
	"github.com/oortbft/oort/protocol/quorum"
)

var start = time.Unix(1e9, 0)

type pool map[types.TxKey]types.Tx

func (p pool) Lookup(key types.TxKey) (types.Tx, int64, bool, bool) {
	return p[key], 0, false, p[key] != nil
}

// A recorder keeps what it is sent.
type recorder struct {
	link.Peer
	sent []message.Message
}

func (r *recorder) Send(_ link.Lane, frame []byte) {
	decoded, _ := message.Decode(frame)
	r.sent = append(r.sent, decoded)
}

func newLink(validator int) (*Link, *recorder) {
	peer := &recorder{}
	return &Link{Peer: peer, Allowance: &limits.Allowance{}, Validator: validator}, peer
}

func offer(s *Store, size int, txs ...string) *Proposal {
	var manifest message.Manifest
	for _, tx := range txs {
		manifest.Txs = append(manifest.Txs, message.TxRef{Hash: sha256.Sum256([]byte(tx)), Size: size})
	}
	return s.Offer(sha256.Sum256(manifest.Encode()), message.Proposal{Manifest: manifest.Encode()})
}

func newStore(txs pool) *Store {
	return NewStore(message.ManifestLimits{Txs: 100}, txs, sketch.NewStock(nil, nil))
}

func TestAProposalThatNobodyHasDoesNotStarveAnother(t *testing.T) {
	s := newStore(nil)
	l, peer := newLink(1)
	withheld, sound := offer(s, 1, "x"), offer(s, 1, "a")
	s.Want(withheld, quorum.SetOf(1), start)
	s.Want(sound, quorum.SetOf(1), start)
	s.Ask([]*Link{l}, start, 0)
	require.Len(t, peer.sent, 1)
	_, err := l.Answered(message.Bodies{}, s)
	require.NoError(t, err)
	wasted, err := l.Answered(message.Bodies{Bodies: [][]byte{[]byte("a"), []byte("unasked")}}, s)
	require.NoError(t, err)
	require.True(t, sound.Whole())
	require.Equal(t, len("unasked"), wasted)
	require.Nil(t, s.Body(sha256.Sum256([]byte("unasked"))))
}

func TestAMisstatedSizePinsNothing(t *testing.T) {
	tx := types.Tx("longer")
	s := newStore(pool{tx.Key(): tx})
	require.ErrorIs(t, offer(s, 1, "longer").Invalid, errWrongSize)
	require.Nil(t, s.Body(tx.Key()))
}

func TestAnAnswerFitsTheAskersRoom(t *testing.T) {
	large, small := types.Tx("too large"), types.Tx("fits")
	l, peer := newLink(1)
	require.NoError(t, l.Asks(message.WantBodies{Room: 6, Hashes: []message.Hash{large.Key(), small.Key()}}))
	l.Serve(newStore(pool{large.Key(): large, small.Key(): small}), start)
	require.Equal(t, []message.Message{message.Bodies{Bodies: [][]byte{small}}}, peer.sent)
}

func TestALeaseDoublesWhileItIsNeededAndIsThenForgotten(t *testing.T) {
	var lacks Lacks
	asked, signer := 0, []byte("signer")
	for height := range int64(3000) {
		if !lacks.Any(height) || !lacks.Has(signer, height) {
			lacks.Note(signer, height, 16)
			asked++
		}
	}
	require.Equal(t, 6, asked) // at 0, 128, 384, 896, 1,920 and 2,944
	require.False(t, lacks.Any(20_000))
}

func TestASketchUnderAnothersHashSpoilsNothingAndFallsBackToTheManifest(t *testing.T) {
	honest := message.Manifest{History: 1}
	hash := sha256.Sum256(honest.Encode())
	lie := sketch.Draw(&message.Manifest{History: 2, Txs: []message.TxRef{{Size: 1}}})
	s := newStore(nil)
	p, _, err := s.OfferSketch(1, message.Sketch{Hash: hash, Outline: lie.Outline(hash, 0), Patch: lie.Patch(quorum.Set{}, quorum.Set{})})
	require.NoError(t, err)
	liar, peer := newLink(1)
	s.Want(p, quorum.SetOf(1), start)
	s.Ask([]*Link{liar}, start, 0)
	_, err = liar.Answered(message.Bodies{Bodies: [][]byte{lie.Patch(quorum.Set{}, quorum.SetOf(0))}}, s)
	require.NoError(t, err)
	require.Equal(t, message.WantPatch{Hash: hash, Txs: quorum.SetOf(0)}, peer.sent[0])
	require.Equal(t, []message.Hash{hash}, peer.sent[1].(message.WantBodies).Hashes)
	require.NoError(t, p.Invalid)
	require.Nil(t, p.Manifest)

	truth := sketch.Draw(&honest)
	_, _, err = s.OfferSketch(2, message.Sketch{Hash: hash, Outline: truth.Outline(hash, 0), Patch: truth.Patch(quorum.Set{}, quorum.Set{})})
	require.NoError(t, err)
	require.True(t, p.Whole())
}

func TestALinkKeepsNoEarlierStoreInMemory(t *testing.T) {
	l, _ := newLink(1)
	earlier := func() weak.Pointer[Store] {
		s := newStore(nil)
		s.Want(offer(s, 1, "asked"), quorum.SetOf(1), start)
		s.Want(offer(s, 1, "queued"), quorum.SetOf(1), start)
		s.Ask([]*Link{l}, start, 0)
		require.NoError(t, l.Asks(message.WantBodies{}))
		l.Serve(s, start)
		return weak.Make(s)
	}()
	l.Serve(nil, start)
	runtime.GC()
	require.Nil(t, earlier.Value())
	_, err := l.Answered(message.Bodies{Bodies: [][]byte{[]byte("asked")}}, nil)
	require.NoError(t, err, "the request is still open")
}
