package main

import (
	"encoding/json"
	"io"
	"os"

	cmtjson "github.com/cometbft/cometbft/libs/json"
	"github.com/cometbft/cometbft/types"
	cryptocodec "github.com/cosmos/cosmos-sdk/crypto/codec"
	sdk "github.com/cosmos/cosmos-sdk/types"
	authsigning "github.com/cosmos/cosmos-sdk/x/auth/signing"
	authtypes "github.com/cosmos/cosmos-sdk/x/auth/types"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	genutiltypes "github.com/cosmos/cosmos-sdk/x/genutil/types"
	slashingtypes "github.com/cosmos/cosmos-sdk/x/slashing/types"
	stakingtypes "github.com/cosmos/cosmos-sdk/x/staking/types"

	"github.com/oortbft/oort/examples/cosmos/app"
)

// printGenesis funds the senders, and bonds the testnet's validators with the powers that it gave them.
func printGenesis(blank *app.App) error {
	text, err := io.ReadAll(os.Stdin)
	if err != nil {
		return err
	}
	genesis, err := types.GenesisDocFromJSON(text)
	if err != nil {
		return err
	}
	var accounts authtypes.GenesisAccounts
	bank, gentxs := banktypes.DefaultGenesisState(), genutiltypes.DefaultGenesisState()
	fund := func(power int64) (account uint64, coin sdk.Coin) {
		account, coin = uint64(len(accounts)), sdk.NewCoin(sdk.DefaultBondDenom, sdk.TokensFromConsensusPower(power, sdk.DefaultPowerReduction))
		accounts = append(accounts, authtypes.NewBaseAccount(addressOf(account), nil, account, 0))
		bank.Balances = append(bank.Balances, banktypes.Balance{Address: addressOf(account).String(), Coins: sdk.NewCoins(coin)})
		return account, coin
	}
	for range senders {
		fund(1000)
	}
	for _, validator := range genesis.Validators {
		account, stake := fund(validator.Power)
		gentx, err := bond(blank, genesis.ChainID, validator, account, stake)
		if err != nil {
			return err
		}
		gentxs.GenTxs = append(gentxs.GenTxs, gentx)
	}
	// With many blocks a second, the usual window would jail a validator for any restart.
	slashing := slashingtypes.DefaultGenesisState()
	slashing.Params.SignedBlocksWindow = 100_000

	state := blank.Basics.DefaultGenesis(blank.Codec)
	state[authtypes.ModuleName] = blank.Codec.MustMarshalJSON(authtypes.NewGenesisState(authtypes.DefaultParams(), accounts))
	state[banktypes.ModuleName] = blank.Codec.MustMarshalJSON(bank)
	state[genutiltypes.ModuleName] = blank.Codec.MustMarshalJSON(gentxs)
	state[slashingtypes.ModuleName] = blank.Codec.MustMarshalJSON(slashing)
	genesis.Validators = nil // the application names them
	if genesis.AppState, err = json.Marshal(state); err != nil {
		return err
	}
	if text, err = cmtjson.Marshal(genesis); err == nil {
		_, err = os.Stdout.Write(text)
	}
	return err
}

func bond(blank *app.App, chainID string, validator types.GenesisValidator, account uint64, stake sdk.Coin) (json.RawMessage, error) {
	key, err := cryptocodec.FromCmtPubKeyInterface(validator.PubKey)
	if err != nil {
		return nil, err
	}
	none := stakingtypes.DefaultMinCommissionRate
	create, err := stakingtypes.NewMsgCreateValidator(sdk.ValAddress(addressOf(account)).String(), key, stake,
		stakingtypes.Description{Moniker: validator.Name}, stakingtypes.NewCommissionRates(none, none, none), sdk.DefaultPowerReduction)
	if err != nil {
		return nil, err
	}
	// In a genesis every account signs as number zero.
	tx, err := sign(blank, create, keyOf(account), authsigning.SignerData{ChainID: chainID})
	if err != nil {
		return nil, err
	}
	return blank.TxConfig.TxJSONEncoder()(tx)
}
