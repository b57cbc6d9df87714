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
	return s.Offer(message.Proposal{Manifest: manifest.Encode()}, wholeBlock)
}

var (
	wholeBlock = message.ManifestLimits{Txs: 100, Entries: 100}
	smallShare = message.ManifestLimits{Txs: 1, Entries: 1}
)

func newStore(txs pool) *Store { return NewStore(1, txs, sketch.NewCandidates(nil, nil), nil) }

func TestAProposalThatNobodyHasDoesNotStarveAnother(t *testing.T) {
	s := newStore(nil)
	l, peer := newLink(1)
	withheld, sound := offer(s, 1, "x"), offer(s, 1, "a")
	s.Want(withheld, quorum.SetOf(1), start)
	s.Want(sound, quorum.SetOf(1), start)
	s.Ask([]*Link{l}, start, 0)
	require.Len(t, peer.sent, 1)
	_, err := l.Answered(message.Bodies{}, s, start)
	require.NoError(t, err)
	wasted, err := l.Answered(message.Bodies{Bodies: [][]byte{[]byte("a"), []byte("unasked")}}, s, start)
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
	peer := &recorder{}
	client := Client{Peer: peer, Allowance: &limits.Allowance{}}
	want := message.WantBodies{Room: 6, Hashes: []message.Hash{large.Key(), small.Key()}}
	client.Serve(want, newStore(pool{large.Key(): large, small.Key(): small}), start)
	require.Equal(t, []message.Message{message.Bodies{Bodies: [][]byte{small}}}, peer.sent)
}

func sketchOf(encoder sketch.Encoder, hash message.Hash) message.Sketch {
	return message.Sketch{Hash: hash, Outline: encoder.Outline(hash, 0), Patch: encoder.Patch(quorum.Set{}, quorum.Set{})}
}

func TestAProposalPastItsShareIsRefusedAndSpoilsNothingForTheLead(t *testing.T) {
	tx := types.Tx("ab")
	manifest := message.Manifest{Txs: []message.TxRef{{Hash: tx.Key(), Size: len(tx)}}}
	s := newStore(pool{tx.Key(): tx})
	require.Error(t, s.Offer(message.Proposal{Manifest: manifest.Encode()}, smallShare).Invalid)
	require.True(t, s.Offer(message.Proposal{Manifest: manifest.Encode()}, wholeBlock).Whole())

	padded := message.Proposal{Manifest: message.Manifest{}.Encode(), Bodies: [][]byte{tx}}
	require.ErrorIs(t, s.Offer(padded, smallShare).Invalid, errTooLong)

	manifest.Txs = make([]message.TxRef, 50)
	hash := sha256.Sum256(manifest.Encode())
	require.ErrorIs(t, s.Offer(message.Proposal{Manifest: manifest.Encode()}, smallShare).Invalid, errTooLong)
	require.Error(t, s.OfferSketch(1, sketchOf(sketch.NewEncoder(&manifest), hash), smallShare).Invalid)
	require.Nil(t, s.Body(hash))
}

func TestWhatHasBeenFetchedIsNotFetchedAgainWhileItIsProposed(t *testing.T) {
	s := newStore(nil)
	l, peer := newLink(1)
	s.Want(offer(s, 1, "a"), quorum.SetOf(1), start)
	s.Ask([]*Link{l}, start, 0)
	next := func() { s = NewStore(s.Height()+1, pool{}, sketch.NewCandidates(nil, nil), s) }

	next() // before the answer
	_, err := l.Answered(message.Bodies{Bodies: [][]byte{[]byte("a")}}, s, start)
	require.NoError(t, err)
	for range 3 {
		next()
		require.True(t, offer(s, 1, "a").Whole())
	}
	require.Len(t, peer.sent, 1)

	next()
	next()
	require.False(t, offer(s, 1, "a").Whole(), "nor is it kept for ever")
}

func TestASketchUnderAnothersHashSpoilsNothingAndFallsBackToTheManifest(t *testing.T) {
	honest := message.Manifest{History: 1}
	hash := sha256.Sum256(honest.Encode())
	lie := sketch.NewEncoder(&message.Manifest{History: 2, Txs: []message.TxRef{{Size: 1}}})
	s := newStore(nil)
	p := s.OfferSketch(1, sketchOf(lie, hash), wholeBlock)
	require.NoError(t, p.Invalid)
	liar, peer := newLink(1)
	s.Want(p, quorum.SetOf(1), start)
	s.Ask([]*Link{liar}, start, 0)
	_, err := liar.Answered(message.Bodies{Bodies: [][]byte{lie.Patch(quorum.Set{}, quorum.SetOf(0))}}, s, start)
	require.NoError(t, err)
	require.Equal(t, message.WantPatch{Height: 1, Hash: hash, Txs: quorum.SetOf(0)}, peer.sent[0])
	require.Equal(t, []message.Hash{hash}, peer.sent[1].(message.WantBodies).Hashes)
	require.NoError(t, p.Invalid)
	require.Nil(t, p.Manifest)

	s.OfferSketch(2, sketchOf(sketch.NewEncoder(&honest), hash), wholeBlock)
	require.True(t, p.Whole())
}

func TestALinkKeepsNoEarlierStoreInMemory(t *testing.T) {
	l, _ := newLink(1)
	earlier := func() weak.Pointer[Store] {
		s := newStore(nil)
		s.Want(offer(s, 1, "asked"), quorum.SetOf(1), start)
		s.Want(offer(s, 1, "queued"), quorum.SetOf(1), start)
		s.Ask([]*Link{l}, start, 0)
		return weak.Make(s)
	}()
	l.TurnTo(nil)
	runtime.GC()
	require.Nil(t, earlier.Value())
	_, err := l.Answered(message.Bodies{Bodies: [][]byte{[]byte("asked")}}, nil, start)
	require.NoError(t, err, "the request is still open")
}
