package signing

import (
	"cmp"
	"path/filepath"
	"testing"

	"github.com/cometbft/cometbft/crypto"
	"github.com/cometbft/cometbft/crypto/ed25519"
	cmtlog "github.com/cometbft/cometbft/libs/log"
	"github.com/cometbft/cometbft/privval"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"
	libp2pcrypto "github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/internal/simulation/signers"
	"github.com/oortbft/oort/node/internal/settings"
	"github.com/oortbft/oort/p2p"
)

const chainID = "chain"

// A world is peers that hear of every record at once.
type world struct {
	t       *testing.T
	holder  *p2p.Record
	stopped map[string]bool
}

type testNode struct {
	*world
	id     string
	signer *Signer
	proof  *Proof
}

func (n *testNode) ID() string            { return n.id }
func (n *testNode) Peers() []p2p.PeerInfo { return make([]p2p.PeerInfo, 1) }

func (n *testNode) SetRecord(record *p2p.Record) error {
	old := cmp.Or(n.holder, &p2p.Record{})
	if cmp.Or(cmp.Compare(record.Height, old.Height), cmp.Compare(record.Term, old.Term)) > 0 {
		n.holder = record
	}
	return record.Verify(chainID)
}

func (n *testNode) RivalFor(crypto.PubKey) (*p2p.Record, bool) {
	if n.holder == nil || n.holder.PeerID == n.id {
		return nil, false
	}
	return n.holder, !n.stopped[n.holder.PeerID]
}

func (w *world) start(key types.PrivValidator, height, resignHeight int64) *testNode {
	config, nodeKey := settings.DefaultConfig(w.t.TempDir()), ed25519.GenPrivKey()
	public, err := libp2pcrypto.UnmarshalEd25519PublicKey(nodeKey.PubKey().Bytes())
	require.NoError(w.t, err)
	id, err := peer.IDFromPublicKey(public)
	require.NoError(w.t, err)
	n := &testNode{world: w, id: id.String()}
	n.signer, err = Open(w.t.Context(), Parts{
		Config: config, Given: key, ChainID: chainID, NodeKey: nodeKey, Logger: cmtlog.NewNopLogger(),
	})
	require.NoError(w.t, err)
	n.proof = NewProof(n.signer, n, settings.DataFile(config, "proof"), resignHeight)
	n.proof.Enter(height, true)
	return n
}

func (n *testNode) wait(beats int) {
	for range beats {
		n.proof.beat()
	}
}

func vote(signer types.PrivValidator, kind cmtproto.SignedMsgType, height int64, round int32) error {
	id := cmtproto.BlockID{Hash: make([]byte, 32)}
	return signer.SignVote(chainID, &cmtproto.Vote{Type: kind, Height: height, Round: round, BlockID: id})
}

func withEachSigner(t *testing.T, test func(*testing.T, *world, types.PrivValidator)) {
	key := ed25519.GenPrivKey()
	for name, signer := range map[string]types.PrivValidator{
		"tmkms":   signers.NewTMKMS(key),
		"Horcrux": signers.NewHorcrux(key),
		"file":    privval.NewFilePV(key, "", filepath.Join(t.TempDir(), "state.json")),
	} {
		t.Run(name, func(t *testing.T) { test(t, &world{t: t, stopped: map[string]bool{}}, signer) })
	}
}

func TestARecordAtTheFirstHeightIsInNoVotesWay(t *testing.T) {
	withEachSigner(t, func(t *testing.T, w *world, key types.PrivValidator) {
		n := w.start(key, 1, 0)
		require.Equal(t, n.id, w.holder.PeerID)
		require.NoError(t, vote(n.signer, cmtproto.PrevoteType, 1, 0))
	})
}

func TestAStandbyIsHealthyAndSilentAndTakesOverWithinAHeight(t *testing.T) {
	withEachSigner(t, func(t *testing.T, w *world, key types.PrivValidator) {
		standby, active := w.start(key, 1, 0), w.start(key, 5, 0)
		standby.proof.Enter(5, true) // in the round that the other has just used
		standby.wait(pauseBeats)
		require.NoError(t, vote(active.signer, cmtproto.PrevoteType, 5, 0))
		standby.wait(3 * rivalBeats)
		require.ErrorContains(t, vote(standby.signer, cmtproto.PrecommitType, 5, 0), "stands by")
		require.Empty(t, standby.proof.Trouble()+active.proof.Trouble())

		w.stopped[active.id] = true
		standby.wait(rivalBeats)
		require.Equal(t, standby.id, w.holder.PeerID)
		require.NoError(t, vote(standby.signer, cmtproto.PrecommitType, 5, 0))
	})
}

func TestASignerThatHasVotedSignsAFirstRecordInItsNextRound(t *testing.T) {
	withEachSigner(t, func(t *testing.T, w *world, key types.PrivValidator) {
		require.NoError(t, vote(key, cmtproto.PrecommitType, 5, 2))
		n := w.start(key, 5, 0)
		n.wait(stalledBeats - 1)
		require.Contains(t, n.proof.Trouble(), "no signed record")
		n.wait(4)
		require.Empty(t, n.proof.Trouble())
		require.EqualValues(t, 3, w.holder.SignedRound)
		require.NoError(t, vote(n.signer, cmtproto.PrevoteType, 5, 4))
	})
}

func TestOnlyTheOperatorGivesUpTheRoundsOfANodeThatHadTheSeat(t *testing.T) {
	withEachSigner(t, func(t *testing.T, w *world, key types.PrivValidator) {
		first := w.start(key, 5, 0)
		require.NoError(t, vote(first.signer, cmtproto.PrevoteType, 5, 0))
		w.stopped[first.id] = true
		patient := w.start(key, 5, 0)
		patient.wait(10 * stalledBeats)
		require.Contains(t, patient.proof.Trouble(), "--resign-height")
		require.NoError(t, vote(first.signer, cmtproto.PrecommitType, 5, 0))

		resigned := w.start(key, 5, 5)
		resigned.wait(2 * stalledBeats)
		require.Equal(t, resigned.id, w.holder.PeerID)
	})
}

type badSigner struct{ types.MockPV }

func (badSigner) SignProposal(_ string, proposal *cmtproto.Proposal) error {
	proposal.Signature = make([]byte, 64)
	return nil
}

func TestABadSignatureIsNoRecord(t *testing.T) {
	w := &world{t: t}
	require.Contains(t, w.start(badSigner{types.NewMockPV()}, 1, 0).proof.Trouble(), "not signed by its key")
	require.Nil(t, w.holder)
}
