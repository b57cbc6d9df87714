package catchup

import (
	"testing"

	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/consensus/internal/assembly"
	"github.com/oortbft/oort/consensus/internal/chaintest"
	"github.com/oortbft/oort/consensus/internal/limits"
	"github.com/oortbft/oort/internal/message"
)

// fetch asks a peer that has stored a block and a commit, and verifies its answer.
func fetch(t *testing.T, c *chaintest.Chain, block *assembly.Block, commit *types.ExtendedCommit) (*assembly.Block, *Lie) {
	c.BlockStore.SaveBlock(block.Block, block.Parts, commit.ToCommit())
	toServer, toAsker := &chaintest.Link{}, &chaintest.Link{}
	source := &Source{Peer: toServer, Allowance: &limits.Allowance{}, Base: 1, Height: 2}
	server := &Client{Peer: toAsker, Allowance: &limits.Allowance{}}

	var f Fetcher
	goal := Goal{Height: 1, Frame: 1 << 20}
	f.Ask(goal, []*Source{source}, c.Now)
	server.Serve(c.BlockStore, message.Encode(toServer.Take()[0]), c.Now)
	answer, _ := toAsker.Take()[0].(message.Blocks)
	require.NoError(t, f.Receive(source, answer, goal, c.Now))
	require.Error(t, f.Receive(source, answer, goal, c.Now), "a second answer to one request")
	fetched, _, lie := f.Next(c.Height().Box)
	return fetched, lie
}

func TestABlockComesWithItsCommit(t *testing.T) {
	c := chaintest.New(t, 1, 1, 1, 1)
	block := c.Block(types.Tx("tx"))
	fetched, lie := fetch(t, c, block, c.Commit(block.ID, 1, 2, 3))
	require.Nil(t, lie)
	require.Equal(t, block.Encoded, fetched.Encoded)
}

func TestABlockWithoutItsOwnQuorumIsALie(t *testing.T) {
	for name, commit := range map[string]func(*chaintest.Chain) *types.ExtendedCommit{
		"too few":         func(c *chaintest.Chain) *types.ExtendedCommit { return c.Commit(c.Block().ID, 1, 2) },
		"another block's": func(c *chaintest.Chain) *types.ExtendedCommit { return c.Commit(chaintest.BlockID(1), 1, 2, 3) },
	} {
		c := chaintest.New(t, 1, 1, 1, 1)
		fetched, lie := fetch(t, c, c.Block(), commit(c))
		require.Nil(t, fetched, name)
		require.NotNil(t, lie, name)
	}
}
