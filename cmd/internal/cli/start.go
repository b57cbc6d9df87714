package cli

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/oortbft/oort/node"
)

func init() { root.AddCommand(newStartCommand()) }

func newStartCommand() *cobra.Command {
	var resignHeight int64
	var genesisHash []byte
	cmd, home := newHomeCommand("start", "Run the node until SIGINT or SIGTERM", func(cmd *cobra.Command, config *node.Config) error {
		if err := checkGenesisFile(config.GenesisFile(), genesisHash); err != nil {
			return err
		}
		n, err := node.New(config, nil, node.WithResignHeight(resignHeight))
		if err != nil {
			return err
		}
		return n.Run(cmd.Context())
	})
	cmd.Aliases = []string{"node", "run"} // CometBFT's
	home.addSettingFlags(cmd)
	cmd.Flags().BytesHexVar(&genesisHash, "genesis_hash", nil, "refuse to start unless the genesis file has this SHA-256 hash")
	cmd.Flags().Func("rpc.grpc_laddr", "", func(address string) error { return new(node.Config).Set("rpc.grpc_laddr=" + address) })
	cobra.CheckErr(cmd.Flags().MarkHidden("rpc.grpc_laddr"))
	cmd.Flags().Int64Var(&resignHeight, "resign-height", 0,
		"go on at this height although the consensus log has lost what was signed there; only if no node has a commit for it")
	return cmd
}

func checkGenesisFile(path string, wanted []byte) error {
	if len(wanted) == 0 {
		return nil
	}
	text, err := os.ReadFile(path)
	if hash := sha256.Sum256(text); err == nil && !bytes.Equal(hash[:], wanted) {
		return fmt.Errorf("--genesis_hash is %X, and %s has the hash %X: fetch the chain's genesis again", wanted, path, hash)
	}
	return err
}
