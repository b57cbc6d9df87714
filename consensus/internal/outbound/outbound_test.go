package outbound

import (
	"testing"
	"time"

	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/consensus/internal/bodies"
	"github.com/oortbft/oort/consensus/internal/chaintest"
	"github.com/oortbft/oort/consensus/internal/limits"
	"github.com/oortbft/oort/consensus/internal/sketch"
	"github.com/oortbft/oort/internal/message"
	"github.com/oortbft/oort/protocol"
)

func TestAPeerGetsARoundOnceItHasOpenedIt(t *testing.T) {
	o, link := NewOutbox(5, message.Session{1}, 2), &chaintest.Link{}
	o.Add(protocol.Everyone, message.Agreement("for all"))
	o.Add(2, message.Agreement("a secret share"))
	q := NewQueue(link)
	for _, theirs := range []message.Status{
		{Height: 4}, {Height: 5, Session: message.Session{1}}, {Height: 5, Session: message.Session{9}, Round: 2},
	} {
		q.SendOutbox(o, 1, theirs)
		require.Empty(t, link.Take())
	}
	for range 2 {
		q.SendOutbox(o, 1, message.Status{Height: 5, Session: message.Session{1}, Round: 2})
	}
	require.Equal(t, []message.Item{message.Agreement("for all")}, link.TakeItems())
}

func TestAPeerOneHeightOrRoundBehindGetsWhatItHasRoomForAndTheRestLater(t *testing.T) {
	for round, behind := range []message.Status{{Height: 4}, {Height: 5}} {
		o, link := NewOutbox(5, message.Session{}, round), &chaintest.Link{}
		large, small := make(message.Agreement, limits.Early), message.Agreement("small")
		o.Add(protocol.Everyone, large)
		o.Add(protocol.Everyone, small)
		q := NewQueue(link)
		q.SendOutbox(o, 1, behind)
		require.Equal(t, []message.Item{small}, link.TakeItems())
		q.SendOutbox(o, 1, message.Status{Height: 5, Round: int32(round)})
		require.Equal(t, []message.Item{large}, link.TakeItems())
	}
}

func TestTwoRoundsShareTheRoomOfAPeerThatIsAHeightBehind(t *testing.T) {
	link := &chaintest.Link{}
	q := NewQueue(link)
	for round := range 2 {
		o := NewOutbox(5, message.Session{}, round)
		o.Add(protocol.Everyone, make(message.Agreement, limits.Early/2))
		q.SendOutbox(o, 1, message.Status{Height: 4})
	}
	require.Len(t, link.TakeItems(), 1)
}

func TestAStatusOrAPrecommitIsSentOnce(t *testing.T) {
	c := chaintest.New(t, 1, 1)
	link, own := c.Link(1), &Precommits{}
	q := NewQueue(link)
	own.Add(c.Vote(cmtproto.PrecommitType, 3, 0, chaintest.BlockID(1)))
	q.SendPrecommits(own, 2, message.Status{Height: 1, Round: 1})
	require.Empty(t, link.Take(), "it has no room for that round")
	for range 2 {
		q.SendStatus(message.Status{Height: 1}, false, time.Time{})
		q.SendPrecommits(own, 2, message.Status{Height: 1, Round: 2})
	}
	require.Len(t, link.Take(), 2)
}

// outboxWith has validator 0's proposal of some transactions.
func outboxWith(c *chaintest.Chain, spareBytes int, txs ...types.Tx) *Outbox {
	h := c.Height()
	store := bodies.NewStore(1, c.Pool, sketch.NewCandidates(nil, nil), nil)
	var manifest message.Manifest
	for _, tx := range txs {
		manifest.Txs = append(manifest.Txs, message.TxRef{Hash: tx.Key(), Size: len(tx)})
		store.Pin(tx.Key(), tx)
	}
	own := store.Offer(message.Proposal{Manifest: manifest.Encode()}, h.Limits.Manifest)
	o := NewOutbox(1, message.Session{}, 0)
	o.AddProposal(NewProposal(h, own, store, c.Pool, spareBytes))
	return o
}

func TestAProposalCarriesWhatGossipDoesNotAndWhatAPeerHasHadToAskFor(t *testing.T) {
	c := chaintest.New(t, 1, 1)
	gossiped, injected := types.Tx("gossiped"), types.Tx("injected")
	c.Pool.Txs = types.Txs{gossiped}
	o, link := outboxWith(c, 0, gossiped, injected), c.Link(1)
	sentBodies := func(q *Queue) [][]byte {
		q.SendOutbox(o, 1, message.Status{Height: 1})
		proposal, _ := link.TakeItems()[0].(message.Proposal)
		return proposal.Bodies
	}
	require.Equal(t, [][]byte{injected}, sentBodies(NewQueue(link)))

	q := NewQueue(link)
	q.NoteRequest(o, message.WantBodies{Hashes: []message.Hash{gossiped.Key()}})
	require.Equal(t, [][]byte{gossiped, injected}, sentBodies(q))
}

func TestAManifestWhoseCopiesOutweighItsTransactionsGoesAsASketch(t *testing.T) {
	c := chaintest.New(t, 1, 1)
	link := c.Link(1)
	NewQueue(link).SendOutbox(outboxWith(c, 1, types.Tx("tx")), 1, message.Status{Height: 1})
	require.IsType(t, message.Sketch{}, link.TakeItems()[0])
}

func TestASourceIsRememberedForLongerWhileItIsMissedAndIsThenForgotten(t *testing.T) {
	var missed missedSources
	asked, signer := 0, []byte("signer")
	for height := range int64(3000) {
		if !missed.hasAny(height) || !missed.has(signer, height) {
			missed.note(signer, height, 16)
			asked++
		}
	}
	require.Equal(t, 6, asked) // at 0, 128, 384, 896, 1,920 and 2,944
	require.False(t, missed.hasAny(20_000))
}
