package app

import (
	"github.com/cosmos/cosmos-sdk/client"
	"github.com/cosmos/cosmos-sdk/client/grpc/cmtservice"
	nodeservice "github.com/cosmos/cosmos-sdk/client/grpc/node"
	"github.com/cosmos/cosmos-sdk/server"
	"github.com/cosmos/cosmos-sdk/server/api"
	"github.com/cosmos/cosmos-sdk/server/config"
	authtx "github.com/cosmos/cosmos-sdk/x/auth/tx"
)

// RegisterAPIRoutes adds the REST routes.
func (a *App) RegisterAPIRoutes(rest *api.Server, _ config.APIConfig) {
	authtx.RegisterGRPCGatewayRoutes(rest.ClientCtx, rest.GRPCGatewayRouter)
	cmtservice.RegisterGRPCGatewayRoutes(rest.ClientCtx, rest.GRPCGatewayRouter)
	nodeservice.RegisterGRPCGatewayRoutes(rest.ClientCtx, rest.GRPCGatewayRouter)
	a.Basics.RegisterGRPCGatewayRoutes(rest.ClientCtx, rest.GRPCGatewayRouter)
}

// RegisterTxService adds the gRPC service that sends, finds and simulates transactions.
func (a *App) RegisterTxService(clientCtx client.Context) {
	authtx.RegisterTxService(a.GRPCQueryRouter(), clientCtx, a.Simulate, a.Codec.InterfaceRegistry())
}

// RegisterTendermintService adds the gRPC service for blocks and validators.
func (a *App) RegisterTendermintService(clientCtx client.Context) {
	cmtservice.RegisterTendermintService(clientCtx, a.GRPCQueryRouter(), a.Codec.InterfaceRegistry(), server.NewCometABCIWrapper(a).Query)
}

// RegisterNodeService adds the gRPC service for the node's settings.
func (a *App) RegisterNodeService(clientCtx client.Context, settings config.Config) {
	nodeservice.RegisterNodeService(clientCtx, a.GRPCQueryRouter(), settings, a.CommitMultiStore().EarliestVersion)
}
