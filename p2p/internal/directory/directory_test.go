package directory

import (
	"testing"

	"github.com/cometbft/cometbft/types"
	libp2pcrypto "github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/p2p/internal/address"
)

const testChain = "test-chain"

var nearby = ma.StringCast("/ip4/127.0.0.1/tcp/1")

// A testNode is a directory that has signed its record and its addresses.
type testNode struct {
	*Directory
	signer types.MockPV
}

func newNode(t testing.TB, addresses ...ma.Multiaddr) testNode {
	key, _, err := libp2pcrypto.GenerateEd25519Key(nil)
	require.NoError(t, err)
	id, err := peer.IDFromPrivateKey(key)
	require.NoError(t, err)
	n := testNode{New(Config{Key: key, ID: id, ChainID: testChain, Exchange: true}), types.NewMockPV()}
	record, err := SignRecord(n.signer, testChain, id.String(), 1)
	require.NoError(t, err)
	n.SetRecord(record)
	require.NoError(t, n.Announce(addresses))
	return n
}

func (n testNode) alone() *types.ValidatorSet {
	return types.NewValidatorSet([]*types.Validator{n.signer.ExtractIntoValidator(1)})
}

func (n testNode) envelope() []byte { return n.book[n.config.ID].envelope }

func TestForgedCardsAndAddressesAreRefused(t *testing.T) {
	node, validator, forger := newNode(t), newNode(t), newNode(t)
	node.SetValidators(validator.alone())
	from, key := node.Correspond(forger.config.ID, nearby), forger.config.Key
	require.ErrorContains(t, from.Hear(signCard(key, validator.record, []peer.ID{forger.config.ID}).encode()), "not signed by the node")

	unsigned := *validator.record
	unsigned.PeerID, unsigned.Height = forger.config.ID.String(), 9
	require.ErrorContains(t, from.Hear(signCard(key, &unsigned, nil).encode()), "not signed by its key")
	require.False(t, node.View().Known(forger.config.ID))

	forger.config.ID = validator.config.ID
	require.NoError(t, forger.Announce(nil))
	require.ErrorContains(t, from.Hear(forger.Correspond("", nearby).News()[0]), "not signed by the node")
}

func TestAPeerCannotAimDialsNearerThanItselfEvenAfterARestart(t *testing.T) {
	var addresses []ma.Multiaddr
	for _, ip := range []string{"127.0.0.1", "10.0.0.1", "169.254.0.1", "224.0.0.1", "0.0.0.0"} {
		addresses = append(addresses, ma.StringCast("/ip4/"+ip+"/tcp/1")) // a directory dials nothing
	}
	other := newNode(t, addresses...)
	for scope, want := range map[address.Scope]int{address.ScopeHost: 2, address.ScopePrivate: 1, address.ScopePublic: 0} {
		node, restarted := newNode(t), newNode(t)
		require.NoError(t, node.learnAddresses("", scope, other.envelope()))
		require.NoError(t, restarted.readBook(node.unsavedBook()))
		require.Len(t, node.Routes(other.config.ID), want)
		require.Equal(t, node.Routes(other.config.ID), restarted.Routes(other.config.ID))
	}
}

func TestOnlyANodeItselfCanTakeBackNewerAddresses(t *testing.T) {
	node, other := newNode(t), newNode(t, nearby)
	id, older := other.config.ID, other.envelope()
	require.NoError(t, other.Announce(nil))
	require.NoError(t, node.learnAddresses("", address.ScopeHost, other.envelope()))
	require.NoError(t, node.learnAddresses("", address.ScopeHost, older))
	require.Empty(t, node.Routes(id))
	require.NoError(t, node.learnAddresses(id, address.ScopeHost, older))
	require.Len(t, node.Routes(id), 1)
}

func FuzzRecord(f *testing.F) {
	f.Add(newNode(f).record.Marshal())
	f.Fuzz(func(t *testing.T, data []byte) {
		if record, err := UnmarshalRecord(data); err == nil {
			again, err := UnmarshalRecord(record.Marshal())
			require.NoError(t, err)
			require.Equal(t, record.Address(), again.Address())
			require.Error(t, record.Verify("a chain that nobody signed for"))
		}
	})
}

func FuzzNews(f *testing.F) {
	validator := newNode(f, nearby)
	validator.SetValidators(validator.alone())
	for _, message := range validator.Correspond("", nearby).News() {
		f.Add(message)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		node := New(Config{ChainID: "a chain that nobody signed for", Exchange: true})
		node.SetValidators(validator.alone())
		_ = node.Correspond("", nearby).Hear(data)
		require.Empty(t, node.View().roles)
		for id := range node.book {
			require.LessOrEqual(t, len(node.Routes(id)), address.Max)
		}
	})
}

func FuzzBook(f *testing.F) {
	node := newNode(f)
	require.NoError(f, node.learnAddresses("", address.ScopeHost, newNode(f, nearby).envelope()))
	f.Add(node.unsavedBook())
	f.Fuzz(func(t *testing.T, data []byte) {
		first, second := New(Config{ChainID: testChain, Exchange: true}), New(Config{ChainID: testChain, Exchange: true})
		if _ = first.readBook(data); len(first.book) > 0 {
			require.NoError(t, second.readBook(first.unsavedBook()))
			require.Len(t, second.book, len(first.book))
		}
	})
}
