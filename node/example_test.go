package node_test

import (
	"context"
	"fmt"
	"log"
	"os"

	"github.com/cometbft/cometbft/abci/example/kvstore"
	rpchttp "github.com/cometbft/cometbft/rpc/client/http"
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/node"
)

// A chain of one validator, with its application in the same process.
func Example() {
	home := must(os.MkdirTemp("", "oort"))
	defer os.RemoveAll(home)

	// A home that "oort init" made needs only node.LoadConfig(home).
	config := node.DefaultConfig(home)
	config.RPC.ListenAddress = "tcp://127.0.0.1:0"
	config.P2P.ListenAddresses = []string{"/ip4/127.0.0.1/tcp/0"}
	config.LogLevel = "error"
	self := must(node.InitHome(config, nil))
	must(node.InitHome(config, node.NewGenesis("example", types.GenesisValidator{PubKey: self.PubKey, Power: 1})))

	n := must(node.New(config, kvstore.NewInMemoryApplication()))
	ctx, stop := context.WithCancel(context.Background())
	go func() {
		defer stop()
		<-n.Ready()
		client := must(rpchttp.New(n.RPCAddress(), "/websocket"))
		must(client.BroadcastTxCommit(ctx, []byte("name=oort")))
		fmt.Printf("%s\n", must(client.ABCIQuery(ctx, "", []byte("name"))).Response.Value)
	}()
	if err := n.Run(ctx); err != nil {
		log.Print(err)
	}
	// Output: oort
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
