package main

import (
	"github.com/cosmos/cosmos-sdk/client"
	"github.com/cosmos/cosmos-sdk/client/flags"
	"github.com/cosmos/cosmos-sdk/client/rpc"
	"github.com/cosmos/cosmos-sdk/server"
	authcli "github.com/cosmos/cosmos-sdk/x/auth/client/cli"
	authtypes "github.com/cosmos/cosmos-sdk/x/auth/types"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	slashingtypes "github.com/cosmos/cosmos-sdk/x/slashing/types"
	stakingtypes "github.com/cosmos/cosmos-sdk/x/staking/types"
	"github.com/cosmos/gogoproto/proto"
	"github.com/spf13/cobra"
)

// newQueryCommand has a few module queries written out. A larger chain gets them all from autocli.
func newQueryCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "query", Aliases: []string{"q"}, Short: "Read the chain"}
	cmd.AddCommand(
		authcli.QueryTxCmd(),
		authcli.QueryTxsByEventsCmd(),
		rpc.WaitTxCmd(),
		rpc.ValidatorCommand(),
		server.QueryBlockCmd(),
		server.QueryBlockResultsCmd(),
		moduleQuery("account ADDRESS", "Show an account's number and sequence", 1, func(c client.Context, args []string) (proto.Message, error) {
			return authtypes.NewQueryClient(c).AccountInfo(c.CmdContext, &authtypes.QueryAccountInfoRequest{Address: args[0]})
		}),
		moduleQuery("balances ADDRESS", "Show an account's coins", 1, func(c client.Context, args []string) (proto.Message, error) {
			return banktypes.NewQueryClient(c).AllBalances(c.CmdContext, &banktypes.QueryAllBalancesRequest{Address: args[0]})
		}),
		moduleQuery("validators", "Show the validators and their stake", 0, func(c client.Context, _ []string) (proto.Message, error) {
			return stakingtypes.NewQueryClient(c).Validators(c.CmdContext, &stakingtypes.QueryValidatorsRequest{})
		}),
		moduleQuery("signing-infos", "Show how many blocks each validator has missed", 0, func(c client.Context, _ []string) (proto.Message, error) {
			return slashingtypes.NewQueryClient(c).SigningInfos(c.CmdContext, &slashingtypes.QuerySigningInfosRequest{})
		}),
	)
	return cmd
}

func moduleQuery(use, short string, argCount int, ask func(client.Context, []string) (proto.Message, error)) *cobra.Command {
	cmd := &cobra.Command{Use: use, Short: short, Args: cobra.ExactArgs(argCount), RunE: func(cmd *cobra.Command, args []string) error {
		clientCtx, err := client.GetClientQueryContext(cmd)
		if err != nil {
			return err
		}
		answer, err := ask(clientCtx.WithCmdContext(cmd.Context()), args)
		if err != nil {
			return err
		}
		return clientCtx.PrintProto(answer)
	}}
	flags.AddQueryFlagsToCmd(cmd)
	return cmd
}
