package cli

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/oortbft/oort/testnet"
)

func newHostsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "init HOST[:PORT]…",
		Short: "Write homes for validators on real hosts, one each",
		Long: "Write homes for validators on real hosts, one each: keys, a shared genesis, and each other's addresses.\n" +
			"Whoever runs this sees every secret key, so it suits test networks, not chains of separate operators.",
		Example: "  oort testnet init --dir homes a.example.com b.example.com c.example.com d.example.com:30000",
	}
	var deployment testnet.Deployment
	dir := cmd.Flags().String("dir", "homes", "a new or empty directory for the homes")
	cmd.Flags().StringVar(&deployment.ChainID, "chain-id", "", "the chain's name (default random)")
	cmd.Flags().Int64SliceVar(&deployment.Powers, "powers", nil,
		"each validator's voting power, as in `5,3,2,1` (default equal)")
	cmd.Flags().StringVar(&deployment.App, "app", testnet.DefaultApp,
		"a built-in application, or the ABCI address on every host")
	addSetFlag(cmd, &deployment.Settings)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		deployment.Hosts = strings.Fields(strings.ReplaceAll(strings.Join(args, " "), ",", " "))
		homes, err := deployment.WriteHomes(*dir)
		if err != nil {
			return err
		}
		for i, home := range homes {
			fmt.Fprintf(cmd.OutOrStdout(), "%s  for %s\n", home, deployment.Hosts[i])
		}
		fmt.Fprintf(cmd.OutOrStdout(),
			"\nMove each home to its host and run \"oort start --home DIR\" there. The hosts must reach\n"+
				"each other's port (%d unless you named one) over TCP. RPC listens on loopback, one port higher.\n",
			testnet.UsualBasePort)
		return nil
	}
	return cmd
}
