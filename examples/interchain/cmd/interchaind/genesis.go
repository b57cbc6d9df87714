package main

import (
	"encoding/json"
	"fmt"

	"cosmossdk.io/math"
	cmttypes "github.com/cometbft/cometbft/types"
	"github.com/cosmos/cosmos-sdk/client"
	cryptocodec "github.com/cosmos/cosmos-sdk/crypto/codec"
	"github.com/cosmos/cosmos-sdk/server"
	sdk "github.com/cosmos/cosmos-sdk/types"
	authsigning "github.com/cosmos/cosmos-sdk/x/auth/signing"
	authtypes "github.com/cosmos/cosmos-sdk/x/auth/types"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	"github.com/cosmos/cosmos-sdk/x/genutil"
	genutiltypes "github.com/cosmos/cosmos-sdk/x/genutil/types"
	slashingtypes "github.com/cosmos/cosmos-sdk/x/slashing/types"
	stakingtypes "github.com/cosmos/cosmos-sdk/x/staking/types"
	"github.com/cosmos/ibc-go/v10/testing/simapp"
	"github.com/spf13/cobra"
)

const (
	startingBalance = 1_000_000_000_000
	// slashingWindow is in blocks. The SDK's 100 would pass in seconds.
	slashingWindow = 10_000
)

func newGenesisCommand(blank *simapp.SimApp) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "genesis FILE",
		Short: "Write the home's genesis, with the chain ID and validators of a CometBFT genesis, and accounts whose keys are public",
		Args:  cobra.ExactArgs(1),
	}
	accounts := cmd.Flags().Uint64("accounts", 8, "how many accounts to fund, apart from the validators'")
	extensions := cmd.Flags().Int64("vote-extensions-from", 0, "the first height with vote extensions, or 0 for none")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		plain, err := cmttypes.GenesisDocFromFile(args[0])
		if err != nil {
			return err
		}
		state, err := genesisState(blank, plain, *accounts)
		if err != nil {
			return err
		}
		genesis := genutiltypes.NewAppGenesisWithVersion(plain.ChainID, state)
		genesis.Consensus.Params = cmttypes.DefaultConsensusParams()
		genesis.Consensus.Params.ABCI.VoteExtensionsEnableHeight = *extensions
		return genutil.ExportGenesisFile(genesis, server.GetServerContextFromCmd(cmd).Config.GenesisFile())
	}
	return cmd
}

// genesisState numbers the validators' accounts after the users'.
func genesisState(blank *simapp.SimApp, plain *cmttypes.GenesisDoc, users uint64) (json.RawMessage, error) {
	var accounts authtypes.GenesisAccounts
	bank := banktypes.DefaultGenesisState()
	for number := range users + uint64(len(plain.Validators)) {
		address := numberedAccount(number).address
		accounts = append(accounts, authtypes.NewBaseAccount(address, nil, number, 0))
		bank.Balances = append(bank.Balances, banktypes.Balance{Address: address.String(), Coins: stake(startingBalance)})
	}
	var gentxs []sdk.Tx
	for i, validator := range plain.Validators {
		gentx, err := createValidator(blank.TxConfig(), plain.ChainID, numberedAccount(users+uint64(i)), validator)
		if err != nil {
			return nil, fmt.Errorf("validator %d: %w", i, err)
		}
		gentxs = append(gentxs, gentx)
	}
	slashing := slashingtypes.DefaultGenesisState()
	slashing.Params.SignedBlocksWindow = slashingWindow

	state, codec := blank.DefaultGenesis(), blank.AppCodec()
	state[authtypes.ModuleName] = codec.MustMarshalJSON(authtypes.NewGenesisState(authtypes.DefaultParams(), accounts))
	state[banktypes.ModuleName] = codec.MustMarshalJSON(bank)
	state[slashingtypes.ModuleName] = codec.MustMarshalJSON(slashing)
	state[genutiltypes.ModuleName] = codec.MustMarshalJSON(genutiltypes.NewGenesisStateFromTx(blank.TxConfig().TxJSONEncoder(), gentxs))
	return json.Marshal(state)
}

func createValidator(config client.TxConfig, chainID string, operator account, validator cmttypes.GenesisValidator) (sdk.Tx, error) {
	key, err := cryptocodec.FromCmtPubKeyInterface(validator.PubKey)
	if err != nil {
		return nil, err
	}
	bond := sdk.NewCoin(sdk.DefaultBondDenom, sdk.TokensFromConsensusPower(validator.Power, sdk.DefaultPowerReduction))
	free := math.LegacyZeroDec()
	message, err := stakingtypes.NewMsgCreateValidator(sdk.ValAddress(operator.address).String(), key, bond,
		stakingtypes.Description{Moniker: validator.Name}, stakingtypes.NewCommissionRates(free, free, free), math.OneInt())
	if err != nil {
		return nil, err
	}
	// Before the first block every account signs as number 0.
	return operator.sign(config, authsigning.SignerData{ChainID: chainID}, "", message)
}

func stake(amount int64) sdk.Coins {
	return sdk.NewCoins(sdk.NewInt64Coin(sdk.DefaultBondDenom, amount))
}
