package consensus

import (
	"context"
	"slices"
	"sync"
	"testing"

	dbm "github.com/cometbft/cometbft-db"
	cmtlog "github.com/cometbft/cometbft/libs/log"
	sm "github.com/cometbft/cometbft/state"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/consensus/internal/chaintest"
	"github.com/oortbft/oort/internal/link"
	"github.com/oortbft/oort/internal/message"
	"github.com/oortbft/oort/protocol/rounds"
)

type noEvidence struct{ sm.EmptyEvidencePool }

func (noEvidence) ReportConflictingVotes(_, _ *types.Vote) {}

func partsOf(c *chaintest.Chain) Parts {
	return Parts{
		State:      c.State,
		StateStore: c.StateStore,
		BlockStore: c.BlockStore,
		Records:    dbm.NewMemDB(),
		Log:        c.Log,
		App:        c.Conn,
		Mempool:    c.Pool,
		Evidence:   noEvidence{},
		Signer:     c.Signer(0),
		Logger:     cmtlog.NewNopLogger(),
	}
}

func TestWhichFirstRoundAConfigMeans(t *testing.T) {
	for config, want := range map[Config]rounds.FirstRound{
		{EarlyRounds: 3}:       rounds.ByLeader,
		{}:                     rounds.ByAgreement,
		{FirstRound: "leader"}: rounds.ByLeader,
		{FirstRound: "agreement", EarlyRounds: 3}: rounds.ByAgreement,
	} {
		rules, err := config.rules()
		require.NoError(t, err)
		require.Equal(t, want, rules.FirstRound, "%+v", config)
	}
	_, err := Config{FirstRound: "ranking"}.rules()
	require.ErrorContains(t, err, "use agreement or leader")
}

// This validator is a quorum by itself.
func TestPeersAreServedWhileABlockIsExecuted(t *testing.T) {
	c := chaintest.New(t, 9, 1)
	executing, finish := make(chan struct{}), make(chan struct{})
	c.ABCI.Finalize = sync.OnceFunc(func() {
		close(executing)
		<-finish
	})
	engine, err := New(Config{FirstRound: "agreement", EarlyRounds: 3, HaltHeight: 1}, partsOf(c))
	require.NoError(t, err)
	validator, fullNode := c.Link(1), &chaintest.Link{}
	engine.core.PeerUp(fullNode) // before the first Advance, in which the block is decided
	ctx, stop := context.WithCancel(t.Context())
	stopped := make(chan error)
	go func() { stopped <- engine.Run(ctx) }()

	<-executing
	id := c.BlockStore.LoadBlockMeta(1).BlockID
	wantBlock := message.WantBodies{Height: 1, Room: 1 << 20, Block: true}
	wantBlock.Hashes = []message.Hash{message.Hash(id.PartSetHeader.Hash)}
	engine.Receive(validator, link.Votes, message.Encode(wantBlock))
	answer, _ := validator.Take()[0].(message.Bodies)
	require.Len(t, answer.Bodies, 1)

	require.True(t, slices.ContainsFunc(fullNode.Take(), func(sent message.Message) bool {
		status, _ := sent.(message.Status)
		return status.Height == 1 && status.Stored
	}))
	engine.Receive(fullNode, link.Votes, message.Encode(message.WantBlocks{From: 1, Count: 1, Room: 1 << 20}))
	blocks, _ := fullNode.Take()[0].(message.Blocks)
	require.Equal(t, answer.Bodies[0], blocks.Blocks[0].Block)

	close(finish)
	stop()
	require.NoError(t, <-stopped)
	decision, _ := engine.Decision(1)
	require.Equal(t, ByEarlyRound, decision.How)
}
