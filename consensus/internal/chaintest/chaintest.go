// Package chaintest has a chain, a mempool, an application and a link in memory, for the tests of the engine's rooms.
package chaintest

import (
	"bytes"
	"path/filepath"
	"testing"
	"time"

	dbm "github.com/cometbft/cometbft-db"
	"github.com/cometbft/cometbft/crypto"
	"github.com/cometbft/cometbft/crypto/ed25519"
	cmtlog "github.com/cometbft/cometbft/libs/log"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/proxy"
	sm "github.com/cometbft/cometbft/state"
	"github.com/cometbft/cometbft/store"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/consensus/internal/application"
	"github.com/oortbft/oort/consensus/internal/assembly"
	"github.com/oortbft/oort/consensus/internal/chain"
	"github.com/oortbft/oort/consensus/internal/pace"
	"github.com/oortbft/oort/consensus/internal/records"
	"github.com/oortbft/oort/internal/signatures"
	"github.com/oortbft/oort/internal/wal"
	"github.com/oortbft/oort/protocol/acs"
	"github.com/oortbft/oort/protocol/rounds"
)

// ID is every test chain's.
const ID = "test-chain"

// A Chain is at its first height, as validator 0 sees it.
type Chain struct {
	t testing.TB
	// Keys are in the validator set's order.
	Keys  []crypto.PrivKey
	State sm.State
	Setup chain.Setup
	// Now is what Clock tells.
	Now   time.Time
	Clock *pace.Clock

	StateStore sm.Store
	BlockStore *store.BlockStore
	Records    *records.Records
	Log        wal.Path
	Pool       *Pool
	ABCI       *App
	Conn       proxy.AppConnConsensus
}

// New makes a chain with validators of these powers, the heaviest first, and round 0 by agreement.
func New(t testing.TB, powers ...int64) *Chain {
	c := &Chain{t: t, Now: time.Unix(1e9, 0).UTC(), Pool: &Pool{}, ABCI: &App{}}
	c.Clock = pace.NewClock(func() time.Time { return c.Now })
	genesis := &types.GenesisDoc{ChainID: ID, GenesisTime: c.Now}
	keys := map[string]crypto.PrivKey{}
	for i, power := range powers {
		key := ed25519.GenPrivKeyFromSecret([]byte{byte(i)})
		keys[string(key.PubKey().Address())] = key
		genesis.Validators = append(genesis.Validators, types.GenesisValidator{PubKey: key.PubKey(), Power: power})
	}
	var err error
	c.State, err = sm.MakeGenesisState(genesis)
	require.NoError(t, err)
	for _, address := range chain.AddressesOf(c.State.Validators) {
		c.Keys = append(c.Keys, keys[address])
	}
	c.Setup = chain.Setup{
		Rules:    chain.Rules{FirstRound: rounds.ByAgreement, EarlyRounds: 3, Sharing: acs.Auto, Merge: assembly.Checked},
		Address:  c.Keys[0].PubKey().Address(),
		Verifier: signatures.Verify,
	}

	c.StateStore = sm.NewStore(dbm.NewMemDB(), sm.StoreOptions{})
	require.NoError(t, c.StateStore.Save(c.State))
	c.BlockStore = store.NewBlockStore(dbm.NewMemDB())
	c.Records, err = records.Open(dbm.NewMemDB(), c.BlockStore, 1)
	require.NoError(t, err)
	c.Log = wal.Path(filepath.Join(t.TempDir(), "log"))
	client, err := proxy.NewLocalClientCreator(c.ABCI).NewABCIClient()
	require.NoError(t, err)
	c.Conn = proxy.NewAppConnConsensus(client, proxy.NopMetrics())
	return c
}

// Height enters the first one.
func (c *Chain) Height() *chain.Height {
	h, err := c.Setup.Enter(c.State, nil, c.Now)
	require.NoError(c.t, err)
	return h
}

// App wraps the application.
func (c *Chain) App() *application.App {
	return application.New(application.Parts{
		Conn:       c.Conn,
		StateStore: c.StateStore,
		BlockStore: c.BlockStore,
		Mempool:    c.Pool,
		Evidence:   sm.EmptyEvidencePool{},
		Records:    c.Records,
		Logger:     cmtlog.NewNopLogger(),
		Now:        c.Clock.Now,
	})
}

// Signer signs whatever it is asked to, for a validator.
func (c *Chain) Signer(validator int) types.PrivValidator {
	return types.NewMockPVWithParams(c.Keys[validator], false, false)
}

// Vote is a validator's signed one at the first height, a second after the genesis.
func (c *Chain) Vote(kind cmtproto.SignedMsgType, round int32, validator int, id types.BlockID) *types.Vote {
	vote := c.Height().Box.Blank(kind, round, validator, id)
	vote.Timestamp = c.State.LastBlockTime.Add(time.Second)
	_, err := types.SignAndCheckVote(vote, c.Signer(validator), ID, false)
	require.NoError(c.t, err)
	return vote
}

// Block is a first one, with some transactions.
func (c *Chain) Block(txs ...types.Tx) *assembly.Block {
	block, err := c.State.MakeBlock(1, txs, &types.Commit{}, nil, c.Setup.Address)
	require.NoError(c.t, err)
	proto, err := block.ToProto()
	require.NoError(c.t, err)
	encoded, err := proto.Marshal()
	require.NoError(c.t, err)
	decoded, err := assembly.Decode(encoded, nil)
	require.NoError(c.t, err)
	return decoded
}

// Commit has some validators' precommits of round 0.
func (c *Chain) Commit(id types.BlockID, signers ...int) *types.ExtendedCommit {
	commit := c.Height().Box.Empty(0, id)
	for _, signer := range signers {
		commit.ExtendedSignatures[signer] = c.Vote(cmtproto.PrecommitType, 0, signer, id).ExtendedCommitSig()
	}
	return commit
}

// BlockID names a block that does not exist.
func BlockID(which byte) types.BlockID {
	hash := bytes.Repeat([]byte{which}, 32)
	return types.BlockID{Hash: hash, PartSetHeader: types.PartSetHeader{Total: 1, Hash: hash}}
}
