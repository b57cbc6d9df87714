package node_test

import (
	"cmp"
	"errors"
	"os"
	"path/filepath"
	"testing"

	"github.com/cometbft/cometbft/crypto"
	"github.com/cometbft/cometbft/privval"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/internal/simulation/signers"
	"github.com/oortbft/oort/internal/simulation/signers/remote"
	"github.com/oortbft/oort/node"
	"github.com/oortbft/oort/node/nodetest"
	"github.com/oortbft/oort/p2p"
)

var models = map[string]func(crypto.PrivKey) types.PrivValidator{
	"tmkms":   func(key crypto.PrivKey) types.PrivValidator { return signers.NewTMKMS(key) },
	"Horcrux": func(key crypto.PrivKey) types.PrivValidator { return signers.NewHorcrux(key) },
}

func secretKey(n *nodetest.Node) crypto.PrivKey {
	return privval.LoadFilePV(n.Config.PrivValidatorKeyFile(), n.Config.PrivValidatorStateFile()).Key.PrivKey
}

// signRemotely has a signer dial the node for as long as the test lasts.
func signRemotely(t *testing.T, network *nodetest.Network, n *nodetest.Node, signer types.PrivValidator) {
	address := freeAddress(t)
	n.Config.PrivValidatorListenAddr = "tcp://" + address
	go remote.Serve(t.Context(), address, network.Genesis.ChainID, signer)
}

func TestAChainStartsWithEveryKeyInARemoteSigner(t *testing.T) {
	for name, model := range models {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			network := nodetest.New(t, nodetest.Config{Genesis: withExtensions, Configure: onlyWhenNeeded})
			for _, n := range network.Nodes {
				signRemotely(t, network, n, model(secretKey(n)))
				n.Start()
			}
			network.WaitForHeight(network.Nodes[0].Commit([]byte("a=1")).Height)
		})
	}
}

func storedRecord(n *nodetest.Node) *p2p.Record {
	data, _ := os.ReadFile(filepath.Join(n.Config.DataDir(), "oort.proof"))
	record, _ := p2p.UnmarshalRecord(data)
	return cmp.Or(record, &p2p.Record{})
}

func TestAStandbyBehindHorcruxCarriesOnInTheMiddleOfAHeight(t *testing.T) {
	t.Parallel()
	// Every block needs both validators.
	network := nodetest.New(t, nodetest.Config{Powers: []int64{1, 1, 0}, Configure: onlyWhenNeeded})
	other, standby, active := network.Nodes[0], network.Nodes[1], network.Nodes[2]
	horcrux := signers.NewHorcrux(secretKey(standby))
	signRemotely(t, network, standby, horcrux)
	other.Start()
	standby.Start()
	network.WaitForHeight(other.Commit([]byte("a=1")).Height + 1)

	// A new node takes the seat. It loses its signer once that has prevoted in the next height.
	stuck := other.Height() + 1
	active.Options = []node.Option{node.WithSigner(untilPrevote{horcrux, stuck})}
	active.Start()
	network.WaitFor("the first node to stand by", func() bool {
		return storedRecord(standby).Height == storedRecord(active).Height
	})
	waitForHealth(t, network, standby, "")
	waitForHealth(t, network, active, "")
	send(t, active, []byte("a=2"))
	network.WaitFor("a prevote", func() bool { return horcrux.Last().Height == stuck })
	active.Stop()

	require.Less(t, other.Height(), stuck)
	other.Commit([]byte("a=3"))
	waitForHealth(t, network, standby, "")
}

// untilPrevote signs no vote after its first prevote at a height.
type untilPrevote struct {
	*signers.Horcrux
	height int64
}

func (s untilPrevote) SignVote(chainID string, vote *cmtproto.Vote) error {
	if s.Last().Height >= s.height {
		return errors.New("the signer is out of reach")
	}
	return s.Horcrux.SignVote(chainID, vote)
}
