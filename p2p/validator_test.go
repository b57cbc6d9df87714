package p2p

import (
	"path/filepath"
	"testing"

	"github.com/cometbft/cometbft/crypto"
	"github.com/cometbft/cometbft/crypto/ed25519"
	"github.com/cometbft/cometbft/crypto/mldsa65"
	"github.com/cometbft/cometbft/crypto/secp256k1"
	"github.com/cometbft/cometbft/privval"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/stretchr/testify/require"
)

func newID(t testing.TB) string {
	id, err := PeerID(ed25519.GenPrivKey().PubKey())
	require.NoError(t, err)
	return id
}

func TestARecordIsSignedByAStockSignerAndSurvivesStorage(t *testing.T) {
	postQuantum, err := mldsa65.GenPrivKey()
	require.NoError(t, err)
	for _, key := range []crypto.PrivKey{ed25519.GenPrivKey(), secp256k1.GenPrivKey(), postQuantum} {
		signer := privval.NewFilePV(key, "", filepath.Join(t.TempDir(), "state.json"))
		id := newID(t)
		signed, err := SignRecord(signer, testChain, id, 7)
		require.NoError(t, err)
		record, err := UnmarshalRecord(signed.Marshal())
		require.NoError(t, err)
		require.NoError(t, record.Verify(testChain))
		require.Equal(t, key.PubKey().Address(), record.PubKey.Address())

		require.Error(t, record.Verify("another-chain"))
		for _, forge := range []func(*Record){
			func(r *Record) { r.PeerID = newID(t) },
			func(r *Record) { r.Height++ },
			func(r *Record) { r.SignedRound = 0 },
			func(r *Record) { r.Term++ },
			func(r *Record) { require.NoError(t, r.SetTerm(ed25519.GenPrivKey(), 9)) },
		} {
			forged := *record
			forge(&forged)
			require.Error(t, forged.Verify(testChain))
		}

		require.NoError(t, signer.SignVote(testChain, &cmtproto.Vote{Type: cmtproto.PrecommitType, Height: 7}), "the precommit can follow")
		_, err = SignRecord(signer, testChain, newID(t), 7)
		require.ErrorContains(t, err, "at height 7")
	}
}

func TestAStolenOrForgedRecordIsRefused(t *testing.T) {
	for want, forge := range map[string]func(r *Record, thief string){
		"is for the peer":       func(*Record, string) {},
		"not signed by its key": func(r *Record, thief string) { r.PeerID = thief },
	} {
		t.Run(want, func(t *testing.T) {
			t.Parallel()
			node, validator, thief := newNode(t), newNode(t), newNode(t)
			appoint([]*testNode{node}, validator)
			validator.sign(1)
			record := validator.directory.Record()
			forge((*Record)(record), thief.ID())
			require.ErrorContains(t, thief.SetRecord((*Record)(record)), want)
			thief.directory.SetRecord(record)
			thief.knowsOf(node)
			thief.Start()
			start(node)
			node.awaitWarning(want)
			require.Zero(t, node.timesUp(thief))
		})
	}
}

func TestALateRecordStartsLinksAfresh(t *testing.T) {
	t.Parallel()
	a, b := newNode(t), newNode(t)
	a.knowsOf(b)
	a.Start()
	b.Start()
	require.Nil(t, awaitLink(a, b, 0).Validator())
	b.sign(5)
	awaitSpeaker(a, b, true)
}

// awaitSpeaker waits until node has a link to other that does, or does not, speak for other's key.
func awaitSpeaker(node, other *testNode, speaks bool) {
	node.t.Helper()
	eventually(node.t, "the link has the right validator", func() bool {
		peer := node.peer(other)
		return peer != nil && (peer.Validator() != nil) == speaks
	})
}

func TestOnlyTheHighestRecordSpeaksForAValidator(t *testing.T) {
	for name, test := range map[string]struct {
		height      int64
		joinsLater  bool
		meetsNewOne bool
	}{
		"a higher height":             {height: 2, meetsNewOne: true},
		"a tie":                       {height: 1, meetsNewOne: true},
		"the key joins the set later": {height: 2, meetsNewOne: true, joinsLater: true},
		"heard of through another":    {height: 2},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			nodes := newNodes(t, 4)
			node, other, loser, winner := nodes[0], nodes[1], nodes[2], nodes[3]
			if (loser.ID() > winner.ID()) == (test.height == 1) {
				loser, winner = winner, loser // the height must count for more than the ID
			}
			winner.signer = loser.signer
			if !test.joinsLater {
				appoint(nodes, winner)
			}
			loser.knowsOf(node)
			other.knowsOf(node)
			start(node, other, loser)
			awaitSpeaker(node, loser, true)

			winner.knowsOf(other)
			if test.meetsNewOne {
				winner.knowsOf(node)
			}
			winner.sign(test.height)
			winner.Start()
			if test.meetsNewOne {
				awaitSpeaker(node, winner, true)
			}
			if test.joinsLater {
				appoint(nodes, winner)
			} else if peer := node.peer(loser); test.meetsNewOne && peer != nil {
				require.Nil(t, peer.Validator(), "one link at a time")
			}
			awaitSpeaker(node, loser, false)
			if test.meetsNewOne {
				loser.awaitWarning("The validator key is in use twice")
			}

			require.NoError(t, winner.Close())
			eventually(t, "the loser knows that its rival has stopped", func() bool {
				rival, running := loser.Rival()
				return rival != nil && rival.PeerID == winner.ID() && !running
			})
			loser.sign(test.height + 1)
			awaitSpeaker(node, loser, true)
		})
	}
}
