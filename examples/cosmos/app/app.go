// Package app is a small Cosmos SDK chain: accounts, coins, staking, slashing and rewards. It is an
// ordinary SDK application, and knows nothing of Oort.
package app

import (
	"encoding/json"
	"fmt"

	"cosmossdk.io/log/v2"
	abci "github.com/cometbft/cometbft/abci/types"
	dbm "github.com/cosmos/cosmos-db"
	"github.com/cosmos/cosmos-sdk/baseapp"
	"github.com/cosmos/cosmos-sdk/client"
	"github.com/cosmos/cosmos-sdk/codec"
	"github.com/cosmos/cosmos-sdk/codec/address"
	codectypes "github.com/cosmos/cosmos-sdk/codec/types"
	"github.com/cosmos/cosmos-sdk/runtime"
	"github.com/cosmos/cosmos-sdk/std"
	storetypes "github.com/cosmos/cosmos-sdk/store/v2/types"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/cosmos/cosmos-sdk/types/module"
	"github.com/cosmos/cosmos-sdk/x/auth"
	"github.com/cosmos/cosmos-sdk/x/auth/ante"
	authkeeper "github.com/cosmos/cosmos-sdk/x/auth/keeper"
	authtx "github.com/cosmos/cosmos-sdk/x/auth/tx"
	authtypes "github.com/cosmos/cosmos-sdk/x/auth/types"
	"github.com/cosmos/cosmos-sdk/x/bank"
	bankkeeper "github.com/cosmos/cosmos-sdk/x/bank/keeper"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	"github.com/cosmos/cosmos-sdk/x/consensus"
	consensuskeeper "github.com/cosmos/cosmos-sdk/x/consensus/keeper"
	consensustypes "github.com/cosmos/cosmos-sdk/x/consensus/types"
	"github.com/cosmos/cosmos-sdk/x/distribution"
	distrkeeper "github.com/cosmos/cosmos-sdk/x/distribution/keeper"
	distrtypes "github.com/cosmos/cosmos-sdk/x/distribution/types"
	"github.com/cosmos/cosmos-sdk/x/genutil"
	genutiltypes "github.com/cosmos/cosmos-sdk/x/genutil/types"
	"github.com/cosmos/cosmos-sdk/x/slashing"
	slashingkeeper "github.com/cosmos/cosmos-sdk/x/slashing/keeper"
	slashingtypes "github.com/cosmos/cosmos-sdk/x/slashing/types"
	"github.com/cosmos/cosmos-sdk/x/staking"
	stakingkeeper "github.com/cosmos/cosmos-sdk/x/staking/keeper"
	stakingtypes "github.com/cosmos/cosmos-sdk/x/staking/types"
	"github.com/cosmos/cosmos-sdk/x/tx/signing"
	"github.com/cosmos/gogoproto/proto"
)

// Name is the chain's binary.
const Name = "chaind"

var (
	accountCodec   = address.NewBech32Codec(sdk.Bech32PrefixAccAddr)
	operatorCodec  = address.NewBech32Codec(sdk.Bech32PrefixValAddr)
	consensusCodec = address.NewBech32Codec(sdk.Bech32PrefixConsAddr)

	moduleAccounts = map[string][]string{
		authtypes.FeeCollectorName:          nil,
		distrtypes.ModuleName:               nil,
		stakingtypes.KeyRotationFeePoolName: {authtypes.Burner},
		stakingtypes.BondedPoolName:         {authtypes.Burner, authtypes.Staking},
		stakingtypes.NotBondedPoolName:      {authtypes.Burner, authtypes.Staking},
	}
)

// App is the chain's state machine.
type App struct {
	*baseapp.BaseApp
	Codec    *codec.ProtoCodec
	Amino    *codec.LegacyAmino
	TxConfig client.TxConfig
	Basics   module.BasicManager

	modules *module.Manager
}

// New builds the application on db, at the last height that db holds.
func New(logger log.Logger, db dbm.DB, options ...func(*baseapp.BaseApp)) (*App, error) {
	registry, err := codectypes.NewInterfaceRegistryWithOptions(codectypes.InterfaceRegistryOptions{
		ProtoFiles:     proto.HybridResolver,
		SigningOptions: signing.Options{AddressCodec: accountCodec, ValidatorAddressCodec: operatorCodec},
	})
	if err != nil {
		return nil, err
	}
	a := &App{Codec: codec.NewProtoCodec(registry), Amino: codec.NewLegacyAmino()}
	a.TxConfig = authtx.NewTxConfig(a.Codec, authtx.DefaultSignModes)
	a.BaseApp = baseapp.NewBaseApp(Name, logger, db, a.TxConfig.TxDecoder(), options...)
	a.SetInterfaceRegistry(registry)
	a.SetTxEncoder(a.TxConfig.TxEncoder())
	if err := a.addModules(logger); err != nil {
		return nil, err
	}

	a.Basics = module.NewBasicManagerFromManager(a.modules, map[string]module.AppModuleBasic{
		genutiltypes.ModuleName: genutil.NewAppModuleBasic(genutiltypes.DefaultMessageValidator),
	})
	std.RegisterInterfaces(registry)
	std.RegisterLegacyAminoCodec(a.Amino)
	a.Basics.RegisterInterfaces(registry)
	a.Basics.RegisterLegacyAminoCodec(a.Amino)
	if err := a.modules.RegisterServices(module.NewConfigurator(a.Codec, a.MsgServiceRouter(), a.GRPCQueryRouter())); err != nil {
		return nil, err
	}
	a.SetInitChainer(a.initChain)
	a.SetPreBlocker(func(ctx sdk.Context, _ *abci.RequestFinalizeBlock) (*sdk.ResponsePreBlock, error) {
		return a.modules.PreBlock(ctx)
	})
	a.SetBeginBlocker(a.modules.BeginBlock)
	a.SetEndBlocker(a.modules.EndBlock)
	return a, a.LoadLatestVersion()
}

func (a *App) addModules(logger log.Logger) error {
	keys := storetypes.NewKVStoreKeys(authtypes.StoreKey, banktypes.StoreKey, stakingtypes.StoreKey,
		slashingtypes.StoreKey, distrtypes.StoreKey, consensustypes.StoreKey)
	a.MountKVStores(keys)
	// The chain has no governance, so nobody holds this account's key.
	authority := authtypes.NewModuleAddress("gov").String()
	blocked := map[string]bool{}
	for name := range moduleAccounts {
		blocked[authtypes.NewModuleAddress(name).String()] = true
	}

	params := consensuskeeper.NewKeeper(a.Codec, runtime.NewKVStoreService(keys[consensustypes.StoreKey]), authority, runtime.EventService{})
	accounts := authkeeper.NewAccountKeeper(a.Codec, runtime.NewKVStoreService(keys[authtypes.StoreKey]), authtypes.ProtoBaseAccount,
		moduleAccounts, accountCodec, sdk.Bech32PrefixAccAddr, authority)
	coins := bankkeeper.NewBaseKeeper(a.Codec, runtime.NewKVStoreService(keys[banktypes.StoreKey]), accounts, blocked, authority, logger)
	stake := stakingkeeper.NewKeeper(a.Codec, runtime.NewKVStoreService(keys[stakingtypes.StoreKey]), accounts, coins, authority, operatorCodec, consensusCodec)
	rewards := distrkeeper.NewKeeper(a.Codec, runtime.NewKVStoreService(keys[distrtypes.StoreKey]), accounts, coins, stake, authtypes.FeeCollectorName, authority)
	slash := slashingkeeper.NewKeeper(a.Codec, a.Amino, runtime.NewKVStoreService(keys[slashingtypes.StoreKey]), stake, authority)
	stake.SetHooks(stakingtypes.NewMultiStakingHooks(rewards.Hooks(), slash.Hooks()))
	a.SetParamStore(params.ParamsStore)

	a.modules = module.NewManager(
		auth.NewAppModule(a.Codec, accounts, nil),
		bank.NewAppModule(a.Codec, coins, accounts),
		distribution.NewAppModule(a.Codec, rewards, accounts, coins, stake),
		staking.NewAppModule(a.Codec, stake, accounts, coins),
		slashing.NewAppModule(a.Codec, slash, accounts, coins, stake, a.Codec.InterfaceRegistry()),
		genutil.NewAppModule(accounts, stake, a, a.TxConfig),
		consensus.NewAppModule(a.Codec, params),
	)
	a.modules.SetOrderPreBlockers(authtypes.ModuleName)
	a.modules.SetOrderBeginBlockers(distrtypes.ModuleName, slashingtypes.ModuleName, stakingtypes.ModuleName)

	checks, err := ante.NewAnteHandler(ante.HandlerOptions{AccountKeeper: accounts, BankKeeper: coins, SignModeHandler: a.TxConfig.SignModeHandler()})
	a.SetAnteHandler(checks)
	return err
}

func (a *App) initChain(ctx sdk.Context, request *abci.RequestInitChain) (*abci.ResponseInitChain, error) {
	var genesis map[string]json.RawMessage
	if err := json.Unmarshal(request.AppStateBytes, &genesis); err != nil {
		return nil, fmt.Errorf("app_state: %w", err)
	}
	return a.modules.InitGenesis(ctx, a.Codec, genesis)
}
