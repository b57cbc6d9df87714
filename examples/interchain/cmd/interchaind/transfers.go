package main

import (
	"encoding/json"

	"github.com/cosmos/cosmos-sdk/client"
	sdk "github.com/cosmos/cosmos-sdk/types"
	authsigning "github.com/cosmos/cosmos-sdk/x/auth/signing"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	"github.com/spf13/cobra"
)

func newTransfersCommand(config client.TxConfig) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "transfers CHAIN_ID RECIPIENT",
		Short: "Print signed transfers of 1stake from the genesis accounts, as JSON: a list for each sequence, by account",
		Args:  cobra.ExactArgs(2),
	}
	accounts := cmd.Flags().Uint64("accounts", 8, "how many accounts send")
	each := cmd.Flags().Uint64("each", 1, "how many transfers an account sends, from sequence 0")
	memo := cmd.Flags().String("memo", "", "every transfer's memo")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		recipient, err := sdk.AccAddressFromBech32(args[1])
		if err != nil {
			return err
		}
		waves := make([][][]byte, *each)
		for number := range *accounts {
			sender := numberedAccount(number)
			for sequence := range *each {
				as := authsigning.SignerData{ChainID: args[0], AccountNumber: number, Sequence: sequence}
				tx, err := sender.sign(config, as, *memo, banktypes.NewMsgSend(sender.address, recipient, stake(1)))
				if err != nil {
					return err
				}
				encoded, err := config.TxEncoder()(tx)
				if err != nil {
					return err
				}
				waves[sequence] = append(waves[sequence], encoded)
			}
		}
		return json.NewEncoder(cmd.OutOrStdout()).Encode(waves)
	}
	return cmd
}
