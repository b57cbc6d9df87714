package node_test

import (
	"testing"

	"github.com/cometbft/cometbft/crypto"
	"github.com/cometbft/cometbft/privval"
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/internal/simulation/signers"
	"github.com/oortbft/oort/internal/simulation/signers/remote"
	"github.com/oortbft/oort/node/nodetest"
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
